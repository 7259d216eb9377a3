"""Tables in; plots and the HTML page out."""

__all__: list[str] = []
