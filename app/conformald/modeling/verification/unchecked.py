"""The fields that `verify` does not check. It checks every other, and docs/verify.md lists these."""

UNCHECKED = {
    "description": (
        "dataset",
        "preset",
        "typical_row",
        "inputs.spelling",
        "coef",
        "intercept",
        "gap",
        "importance",
        "learnt.pooled_effect",
        "n_observed",
        "recent_coverage",
        "drift",
        "warnings",
    ),
    "question": ("detail",),
    "answer": ("certificate.solves", "warnings"),
}
