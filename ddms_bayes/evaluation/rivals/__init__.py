"""GARCH-type and HAR models to compare with."""
