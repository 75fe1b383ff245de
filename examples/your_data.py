"""Take your own file through reading, comparing, diagnosing and reporting.

Example: python your_data.py cod.xlsx --recruits Recruits --stock "SSB (t)" --year Year --lag 1
"""

import argparse
import sys
import warnings
from pathlib import Path

import smsr

CURVES = [smsr.Ricker, smsr.BevertonHolt, smsr.Segmented, smsr.MeanRecruitment]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a CSV, text or xlsx file")
parser.add_argument("--recruits", default="rec", help="the column of recruits")
parser.add_argument("--stock", default="ssb", help="the column of spawners")
parser.add_argument("--year", default="year", help="the column of years")
parser.add_argument("--lag", type=int, default=0, help="years from spawning to recruitment")
parser.add_argument("--last-year", type=int, help="leave out later, unfinished years")
parser.add_argument("--spr0", type=float, help="unfished spawners per recruit; 1 for salmon")
parser.add_argument("--sheet", help="the workbook's sheet")
parser.add_argument("--out", type=Path, default=Path("report"), help="the folder to write")
options = parser.parse_args()

# The comparison and the summary both say which fits are on a boundary.
warnings.simplefilter("ignore", smsr.BoundaryWarning)
try:
    data = smsr.read_data(options.file, options.sheet)
    for name in (options.recruits, options.stock, options.year):
        if name not in data:
            sys.exit(f"There is no column {name!r}. The file has: {', '.join(data)}. See --help.")
    if options.last_year is not None:
        data = data[data[options.year] <= options.last_year]
    columns = data[options.recruits], data[options.stock]
    fits = {x.__name__: x(*columns, time=data[options.year], lag=options.lag).fit() for x in CURVES}
except (smsr.DataError, OSError) as error:
    sys.exit(str(error))

comparison = smsr.compare(fits)
best = comparison.best
tables = [
    comparison.summary(),
    best.summary(),
    best.derived(options.spr0, "calibrated").summary(),
]
print(*tables, sep="\n\n")
if best.test_serial_correlation()[0, 1, 0] < 0.05:
    print("\nThe residuals are correlated from year to year, so these intervals are too narrow.")
    print("Fit again with ar=1.")

options.out.mkdir(parents=True, exist_ok=True)
comparison.plot().savefig(options.out / "curves.png")
best.plot_diagnostics().savefig(options.out / "diagnostics.png")
best.save(options.out / "fit.json")
pictures = '<img src="curves.png"><img src="diagnostics.png">'
page = '<meta charset="utf-8">' + "<hr>".join(table.as_html() for table in tables) + pictures
(options.out / "report.html").write_text(page, encoding="utf-8")
print(f"\nThe report is in {options.out / 'report.html'}")
