"""Opening a crawl's pages in Chromium, to find what only their scripts ask for. Playwright is loaded only when used."""

from crate_server.harvesting.crawler.browser.program import find_browser as find_browser
from crate_server.harvesting.crawler.browser.screenshot import front_page_screenshot as front_page_screenshot
from crate_server.harvesting.crawler.browser.stage import BrowserStage as BrowserStage
