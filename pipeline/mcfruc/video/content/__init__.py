"""What the pictures show: their statistics, cuts and repeats."""

__all__: list[str] = []
