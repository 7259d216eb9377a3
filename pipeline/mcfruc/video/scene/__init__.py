"""Finding the scene in a video file: its picture, its own frames, and its steady stretches.

`survey.py` asks those three questions, and `Cleanup` holds the answers.
"""
