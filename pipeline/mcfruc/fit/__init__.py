"""Tables in; parameters, intervals, validation and predictions out."""

__all__: list[str] = []
