"""Write options.md and ipopt_options.md from the tables in the source: python docs/options.py"""

from pathlib import Path

from lrambo_casadi._options.declaration import DECLARATIONS
from lrambo_casadi._options.ipopt_table import IGNORED_PREFIXES, TABLE, Treatment

HEAD = """\
# Options

Give them as `{"lrambo": {...}}` in [CasADi](casadi.md#options) and as `options={...}` in
[Pyomo](pyomo.md#options). [Ipopt's options](ipopt_options.md) work there too. A value may be text, such as
`"1e-8"`, `"yes"` or `"LBFGS"`. An unknown name or a bad value raises before anything is solved.
The options from `kkt` on choose [a member of the family of methods](alternatives.md).

| option | default | values | meaning |
| --- | --- | --- | --- |
"""
FOOT = "\n`python docs/options.py` writes this page from `lrambo_casadi/_options/declaration.py`.\n"

IPOPT_HEAD = """\
# Ipopt's options

These are the options of Ipopt 3.14, and what becomes of each in both hosts. One that is ignored or not
available is named in a warning, once in a process. Where an option of lrambo's own says otherwise, it wins.

A name that is not on this page raises an error. Only CasADi's block `ipopt`, under the name `"lrambo"`, takes
it with a warning.
"""
IPOPT_FOOT = """
## Option files

`option_file_name` names a file of options. [Under Ipopt's name](ipopt.md), `ipopt.opt` in the working
directory is read if no file is named; an empty name prevents that. A named file that is missing gets a
warning.

```text
# One name and one value to a line.
tol          1d-8
MAX_ITER     500     # Any letter case
output_file  "my run.txt"
```

The file may be in UTF-8 or Windows-1252, or in UTF-16 with a byte-order mark, and have any line ends. An
unknown name, or a missing or bad value, raises an error with the number of its line. Of two values for one
option, the first holds. Between the file and the script, the precedence is Ipopt's own, which differs by
interface:

| interface | who wins | `ipopt.opt` is not read |
| --- | --- | --- |
| CasADi | The script. The file is read by `nlpsol` and `opti.solver`. | |
| Pyomo's `ipopt` | The file, and options with the prefix `OF_` | beside an option with that prefix |
| Pyomo's `ipopt_v2` and contrib factory | The file | beside an option that Pyomo passes to Ipopt in a file |
| Pyomo's APPSI | The file | ever |

## The output file

When a solve ends, `output_file` gets its iterations, count, times and ending in Ipopt's layout, so that
parmest and IDAES can read them. Columns without a counterpart hold `-`. This does not depend on
`print_level`. A `file_print_level` from 1 to 4 leaves out the iterations, and 0 everything. The file is
emptied first, unless `file_append` is `yes`; further calls of one CasADi solver add to it.

Pyomo's `lrambo` solvers write a copy of their own log there instead, unless `file_print_level` is set.

`python docs/options.py` writes this page from `lrambo_casadi/_options/ipopt_table.py`.
"""


def page() -> str:
    rows = []
    for name, declaration in DECLARATIONS.items():
        default = "not set" if declaration.default is None else declaration.default
        shown = "no" if default is False else default
        rows.append(
            f"| `{name}` | {shown} | {declaration.metadata['domain']} | {declaration.metadata['help']} |\n"
        )
    return HEAD + "".join(rows) + FOOT


def ipopt_page() -> str:
    text = IPOPT_HEAD
    for treatment in Treatment:
        text += f"\n## {treatment.value}\n\n| options | remark |\n| --- | --- |\n"
        for entry in TABLE:
            if entry.treatment is treatment:
                text += f"| {', '.join(f'`{name}`' for name in sorted(entry.names))} | {entry.note} |\n"
    families = ", ".join(f"`{prefix}*`" for prefix in IGNORED_PREFIXES)
    return f"{text}| {families} | The restoration phase, and further linear solvers. |\n{IPOPT_FOOT}"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
    Path(__file__).with_name("ipopt_options.md").write_text(ipopt_page(), encoding="utf-8")
