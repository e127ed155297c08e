"""Reading what a result shows: its HTML, its text and its legends."""

from html.parser import HTMLParser

from matplotlib.colors import to_hex
from matplotlib.figure import Figure


class Parsed(HTMLParser):
    """The tags, texts and links of some HTML, and the texts that are set as code."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links, self.code = set(), [], [], []
        self._open = None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self._open = tag
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open != "style":
            self.texts.append(data)
        if self._open == "code":
            self.code.append(data)


def words(result):
    """The printed text on one line."""
    return " ".join(str(result).split())


def axes():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band_colours(ax):
    """The colour of each filled band, by its label in the legend."""
    entries = zip(legend(ax), ax.get_legend().legend_handles, strict=True)
    return {name: to_hex(h.get_facecolor()) for name, h in entries if hasattr(h, "get_facecolor")}
