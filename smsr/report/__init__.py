"""Tables of finished numbers, as text, HTML, LaTeX, Markdown and CSV."""
