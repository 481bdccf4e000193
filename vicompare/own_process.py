"""Whether this process is the `vicompare` command, which may cut corners that a library may not."""

_claimed = False


def claim() -> None:
    global _claimed
    _claimed = True


def is_claimed() -> bool:
    return _claimed
