"""The paper's empirical study (section 5), on any returns."""
