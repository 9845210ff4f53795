"""The page template, formatting and plots that all HTML reports share."""
