"""Run the command as ``python -m ddms_bayes``."""

from ddms_bayes.cli import main

if __name__ == "__main__":
    main()
