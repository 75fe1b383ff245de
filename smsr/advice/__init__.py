"""From a fit to advice: schedules, reference points, stock status and projections."""
