"""The report: `contents` gathers what it says, `page` makes HTML of that, and `web.paper` a PDF."""
