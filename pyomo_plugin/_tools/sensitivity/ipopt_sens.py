"""`ipopt_sens`: a solve, and then a linear estimate of the solution for other values of the parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._interfaces.legacy_solver import LegacyAsIpopt

if TYPE_CHECKING:
    from ..._interfaces.outcome import Outcome

OWN_OPTIONS = ("run_sens", "n_sens_steps")
# They tune sIPOPT's linear algebra, or belong to one of the next.
IDLE_OPTIONS = ("sens_allow_inexact_backsolve", "sens_kkt_residuals", "sens_bound_eps", "sens_max_pdpert")
UNSUPPORTED_OPTIONS = ("compute_red_hessian", "rh_eigendecomp", "compute_dsdp", "sens_boundcheck")
SWITCH = {"yes": True, "no": False}


class IpoptSens(LegacyAsIpopt):
    """The legacy factory's `ipopt_sens`."""

    host_options = (*OWN_OPTIONS, *IDLE_OPTIONS, *UNSUPPORTED_OPTIONS)

    def check_host_options(self, model: Any, options: dict[str, Any]) -> None:
        # Imported here so that a registration does not pay for CasADi.
        from .estimates import check_suffixes

        for name in UNSUPPORTED_OPTIONS:
            if _is_on(options, name):
                raise ValueError(
                    f"lrambo: ipopt_sens does not offer '{name}'. For a reduced Hessian use Pyomo's "
                    "inv_reduced_hessian_barrier, and for a matrix of derivatives its get_dsdp."
                )
        check_suffixes(model, _steps(options))

    def after_solve(self, model: Any, outcome: Outcome, options: dict[str, Any]) -> None:
        from .estimates import write_estimates

        write_estimates(model, outcome, _steps(options))


def _is_on(options: dict[str, Any], name: str) -> bool:
    word = str(options.get(name, "no")).lower()
    if word not in SWITCH:
        raise ValueError(f"lrambo: option '{name}' must be yes or no, not {options[name]!r}.")
    return SWITCH[word]


def _steps(options: dict[str, Any]) -> int:
    count = str(options.get("n_sens_steps", 1))
    if not count.isdecimal():
        raise ValueError(f"lrambo: option 'n_sens_steps' must be a whole number, not {count}.")
    return int(count) if _is_on(options, "run_sens") else 0
