"""Print the lowest version of each dependency of the installed lrambo, as constraints for pip."""

import re
from importlib.metadata import requires

# The extras that users install. The others hold tools.
USERS_EXTRAS = ("plot",)

if __name__ == "__main__":
    for line in requires("lrambo") or []:
        extra = re.search(r"extra == ['\"](\w+)", line)
        if extra is None or extra[1] in USERS_EXTRAS:
            floor = re.match(r"([\w.-]+)[^;]*>=([\w.]+)", line)
            if floor is None:
                raise SystemExit(f"The dependency '{line}' names no lowest version.")
            print(f"{floor[1]}=={floor[2]}")
