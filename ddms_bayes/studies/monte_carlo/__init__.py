"""The paper's section 4: the Aranda-Ordaz link against the logit, on simulated series."""
