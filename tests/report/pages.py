"""Reading a page as a person would, without a browser."""

import json
from html.parser import HTMLParser


class Page(HTMLParser):
    """`text` is what shows. `figures` and `tables` go by their titles, or by their section's id if they have none."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.figures, self.tables = [], [], {}, {}
        self._words, self._inside, self._title = [], None, ""
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        values = dict(attributes)
        self.tags.append(tag)
        self.links += [values[name] for name in ("href", "src") if name in values]
        if tag in ("script", "style", "h3", "td", "title", "small"):
            self._inside = values.get("type", tag)
        if tag == "section":
            self._title = values.get("id")
        elif tag == "tbody":
            self._rows = self.tables[self._title] = []
        elif tag == "tr":
            self._row = []
        elif tag == "td":
            if not self._row:
                self._rows.append(self._row)
            self._row.append("")

    def handle_endtag(self, tag):
        if tag in ("script", "style", "h3", "td", "title", "small"):
            self._inside = None

    def handle_data(self, data):
        if self._inside == "application/json":
            self.figures[self._title] = json.loads(data)
        elif self._inside not in ("script", "style", "title", "application/gzip"):
            self._words.append(data)
            if self._inside == "h3":
                self._title = data.strip()
            elif self._inside == "td":
                self._row[-1] += data

    def series(self, title, view=0):
        return {trace["name"]: trace["y"] for trace in self.figures[title]["views"][view]}


def amount(text):
    return float(text.lstrip("✓✕!").split()[0].replace(",", "").replace("−", "-"))
