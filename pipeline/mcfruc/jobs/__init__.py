"""What a user asks for, each put together from the stages."""

__all__: list[str] = []
