"""Small text files, however an editor has saved them."""

from json import detect_encoding


def decoded_text(content: bytes) -> str:
    """Bytes of a legacy code page become U+FFFD."""
    return content.decode(detect_encoding(content), "replace")
