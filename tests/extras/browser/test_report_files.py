"""A report's file, opened from disk and printed."""

from reports import media
from reports.layout import Chart, Number, Series, Table, Title

NAMES = ["<script>alert(1)</script>", "</script>", "<b>x</b>", "=1+1", "%{x} &amp; $x$"]
A4_WIDTH = 688  # Pixels within the margins.
WIDEST = """() => Math.max(...[...document.querySelectorAll("table, .main-svg")]
    .map(element => element.getBoundingClientRect().right))"""


def test_names_are_drawn_as_written_nothing_is_fetched_and_all_fits_a4(chromium, tmp_path):
    amounts = [Series("Amount", [1e9 * (n - 2) for n in range(len(NAMES))])]
    line = Chart("lines", "Line", "Years", [Number(n) for n in range(len(NAMES))], amounts)
    wide = Table(list("abcdefghij"), [["W" * 60, *[123_456_789_012.0] * 9]])
    path = tmp_path / "report.html"
    bars = Chart("bars", "Bars", "Client", NAMES, amounts)
    media.write([Title(NAMES[0], NAMES[1], "EUR"), bars, line, line, wide], path)

    page, requests, faults = chromium.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.goto(path.as_uri())
    assert page.locator(".chart").first.locator(".ytick").all_text_contents() == NAMES
    assert page.locator("h1").text_content() == NAMES[0]

    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.set_viewport_size({"width": A4_WIDTH, "height": 1000})
    assert 600 < page.evaluate(WIDEST) <= A4_WIDTH
    assert (requests, faults) == ([path.as_uri()], [])
    page.close()
