"""How often a test repeats itself with new random input."""

is_thorough = False  # set by --all


def repeats(thorough):
    return thorough if is_thorough else thorough // 4
