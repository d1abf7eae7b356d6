"""FORWARD"""  # noqa: D400
