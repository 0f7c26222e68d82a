"""One Report, and its forms: terminal text, JSON, JUnit, HTML and the findings folder."""
