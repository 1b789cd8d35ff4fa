"""Write options.md from the declarations of the options: python docs/options.py"""

from pathlib import Path

from lrambo_casadi._options.declaration import DECLARATIONS

HEAD = """\
# Options

Give them as `{"lrambo": {...}}` in [CasADi](casadi.md#options) and as `options={...}` in
[Pyomo](pyomo.md#options); those pages say what becomes of Ipopt's options. A value may be text, such as
`"1e-8"`, `"yes"` or `"LBFGS"`. An unknown name or a bad value raises before anything is solved.
The options from `kkt` on choose [a member of the family of methods](alternatives.md).

| option | default | values | meaning |
| --- | --- | --- | --- |
"""
FOOT = "\n`python docs/options.py` writes this page from `lrambo_casadi/_options/declaration.py`.\n"


def page() -> str:
    rows = []
    for name, declaration in DECLARATIONS.items():
        default = "not set" if declaration.default is None else declaration.default
        shown = "no" if default is False else default
        rows.append(
            f"| `{name}` | {shown} | {declaration.metadata['domain']} | {declaration.metadata['help']} |\n"
        )
    return HEAD + "".join(rows) + FOOT


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
