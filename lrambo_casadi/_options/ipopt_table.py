"""Every option of Ipopt 3.14, sorted by what becomes of it. `docs/ipopt_options.md` is written from here."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

# The release whose options these are.
IPOPT_VERSION = (3, 14, 19)


class Treatment(Enum):
    SAME = "Honoured, as lrambo's option of the same name"
    TRANSLATED = "Honoured in other terms"
    MET = "Always met"
    UNMET = "Not available"
    IGNORED = "Ignored, because they tune Ipopt's insides"


SAME, TRANSLATED, MET, UNMET, IGNORED = Treatment


@dataclass(frozen=True)
class Entry:
    """Options with one fate, by the kind of their value. `harmless` is a value that needs no warning."""

    treatment: Treatment
    note: str
    numbers: str = ""
    words: str = ""
    paths: str = ""
    harmless: object = None

    @property
    def names(self) -> list[str]:
        return f"{self.numbers} {self.words} {self.paths}".split()


TABLE = (
    Entry(
        SAME,
        "What a solution must meet. Under Ipopt's name, `tol` is 1e-8 unless set, and one above 1e-4 leaves "
        "the other three at Ipopt's defaults: 1e-4, 1 and 1e-4.",
        numbers="tol constr_viol_tol dual_inf_tol compl_inf_tol",
    ),
    Entry(
        SAME,
        "When a solve ends early as `Solved_To_Acceptable_Level`.",
        numbers="acceptable_iter acceptable_tol acceptable_constr_viol_tol acceptable_dual_inf_tol "
        "acceptable_compl_inf_tol acceptable_obj_change_tol",
    ),
    Entry(
        SAME,
        "Limits. The two solvers need different numbers of iterations.",
        numbers="max_iter max_wall_time max_cpu_time diverging_iterates_tol",
    ),
    Entry(SAME, "Which bounds count as none.", numbers="nlp_lower_bound_inf nlp_upper_bound_inf"),
    Entry(
        SAME,
        "Under Ipopt's name it is 1e-8 unless set. See [Widened bounds](statuses.md#widened-bounds).",
        numbers="bound_relax_factor",
    ),
    Entry(SAME, "A negative factor turns the sense of the objective round.", numbers="obj_scaling_factor"),
    Entry(SAME, "The log is lrambo's own.", numbers="print_level"),
    Entry(TRANSLATED, "`max_iter` and `print_level`, as the executable calls them.", numbers="maxit outlev"),
    Entry(
        TRANSLATED,
        "`limited-memory` is `hessian=lsr1`, which builds no second derivatives. `exact` leaves the choice "
        "to `hessian=auto`.",
        words="hessian_approximation",
    ),
    Entry(
        TRANSLATED,
        "`memory`, moved into its range. Ignored beside `hessian_approximation=exact`.",
        numbers="limited_memory_max_history",
    ),
    Entry(
        TRANSLATED,
        "`none` is `scaling=none`, and the others are `scaling=auto`. In Pyomo, `user-scaling` first applies "
        "the Suffix `scaling_factor`.",
        words="nlp_scaling_method",
    ),
    Entry(
        TRANSLATED,
        "`no` discards the given multipliers. Otherwise they are used, also where the option is not set.",
        words="warm_start_init_point",
    ),
    Entry(TRANSLATED, "See [Option files](#option-files).", paths="option_file_name"),
    Entry(
        TRANSLATED,
        "See [The output file](#the-output-file).",
        numbers="file_print_level",
        words="file_append",
        paths="output_file",
    ),
    Entry(TRANSLATED, "`yes` silences the log and the output file.", words="suppress_all_output"),
    Entry(MET, "There is no banner.", words="sb"),
    Entry(MET, "A result lies within the bounds on the variables.", words="honor_original_bounds"),
    Entry(MET, "Derivatives are always checked.", words="check_derivatives_for_naninf"),
    Entry(
        UNMET,
        "The solution is that of the problem itself, as under the value 0, never that of a barrier problem.",
        numbers="mu_target",
        harmless=0,
    ),
    Entry(
        UNMET,
        "Derivatives come from the model, as under the value `exact`.",
        words="gradient_approximation jacobian_approximation",
        harmless="exact",
    ),
    Entry(
        IGNORED,
        "The checker of derivatives.",
        numbers="derivative_test_first_index derivative_test_perturbation derivative_test_tol "
        "point_perturbation_radius",
        words="derivative_test derivative_test_print_all",
    ),
    Entry(
        IGNORED,
        "The form of the log, and what the executable prints.",
        numbers="debug_print_level print_frequency_iter print_frequency_time wantsol",
        words="halt_on_ampl_error inf_pr_output print_advanced_options print_info_string "
        "print_options_documentation print_options_latex_mode print_options_mode "
        "print_timing_statistics print_user_options timing_statistics",
    ),
    Entry(
        IGNORED,
        "How Ipopt reads the problem.",
        numbers="findiff_perturbation kappa_d num_linear_variables",
        words="dependency_detection_with_rhs dependency_detector fixed_variable_treatment "
        "grad_f_constant hessian_constant jac_c_constant jac_d_constant replace_bounds "
        "skip_finalize_solution_call",
    ),
    Entry(
        IGNORED,
        "Ipopt's scaling of the problem and of its error.",
        numbers="nlp_scaling_constr_target_gradient nlp_scaling_max_gradient nlp_scaling_min_value "
        "nlp_scaling_obj_target_gradient s_max",
    ),
    Entry(
        IGNORED,
        "The first iterate, cold or warm.",
        numbers="bound_frac bound_mult_init_val bound_push constr_mult_init_max slack_bound_frac "
        "slack_bound_push warm_start_bound_frac warm_start_bound_push warm_start_mult_bound_push "
        "warm_start_mult_init_max warm_start_slack_bound_frac warm_start_slack_bound_push "
        "warm_start_target_mu",
        words="bound_mult_init_method least_square_init_duals least_square_init_primal "
        "warm_start_entire_iterate warm_start_same_structure",
    ),
    Entry(
        IGNORED,
        "The barrier parameter.",
        numbers="adaptive_mu_kkterror_red_fact adaptive_mu_kkterror_red_iters "
        "adaptive_mu_monotone_init_factor adaptive_mu_safeguard_factor barrier_tol_factor "
        "filter_margin_fact filter_max_margin mu_init mu_linear_decrease_factor mu_max "
        "mu_max_fact mu_min mu_superlinear_decrease_power quality_function_max_section_steps "
        "quality_function_section_qf_tol quality_function_section_sigma_tol sigma_max sigma_min "
        "tau_min",
        words="adaptive_mu_globalization adaptive_mu_kkt_norm_type adaptive_mu_restore_previous_iterate "
        "fixed_mu_oracle mu_allow_fast_monotone_decrease mu_oracle mu_strategy "
        "quality_function_balancing_term quality_function_centrality quality_function_norm_type",
    ),
    Entry(
        IGNORED,
        "The line search.",
        numbers="accept_after_max_steps alpha_for_y_tol alpha_min_frac alpha_red_factor chi_cup chi_hat "
        "chi_tilde corrector_compl_avrg_red_fact delta delta_y_max epsilon_c eta_min eta_penalty "
        "eta_phi fast_des_fact filter_reset_trigger gamma_hat gamma_phi gamma_theta gamma_tilde "
        "kappa_sigma kappa_soc kappa_x_dis kappa_y_dis max_filter_resets max_soc min_alpha_primal "
        "mult_diverg_feasibility_tol mult_diverg_y_tol nu_inc nu_init obj_max_inc pen_des_fact "
        "pen_init_fac pen_theta_max_fact penalty_init_max penalty_init_min penalty_max "
        "penalty_update_compl_tol penalty_update_infeasibility_tol piecewisepenalty_gamma_infeasi "
        "piecewisepenalty_gamma_obj recalc_y_feas_tol rho s_phi s_theta slack_move soc_method "
        "theta_max_fact theta_min theta_min_fact tiny_step_tol tiny_step_y_tol vartheta "
        "watchdog_shortened_iter_trigger watchdog_trial_iter_max",
        words="accept_every_trial_step alpha_for_y constraint_violation_norm_type corrector_type "
        "line_search_method magic_steps never_use_fact_cgpen_direction "
        "never_use_piecewise_penalty_ls recalc_y skip_corr_if_neg_curv skip_corr_in_monotone_mode",
    ),
    Entry(
        IGNORED,
        "The computation of the step.",
        numbers="first_hessian_perturbation jacobian_regularization_exponent "
        "jacobian_regularization_value max_hessian_perturbation max_refinement_steps "
        "min_hessian_perturbation min_refinement_steps neg_curv_test_tol perturb_dec_fact "
        "perturb_inc_fact perturb_inc_fact_first residual_improvement_factor residual_ratio_max "
        "residual_ratio_singular",
        words="fast_step_computation mehrotra_algorithm neg_curv_test_reg perturb_always_cd",
    ),
    Entry(
        IGNORED,
        "The restoration phase.",
        numbers="bound_mult_reset_threshold constr_mult_reset_threshold expect_infeasible_problem_ctol "
        "expect_infeasible_problem_ytol max_resto_iter max_soft_resto_iters "
        "required_infeasibility_reduction resto_failure_feasibility_threshold "
        "resto_penalty_parameter resto_proximity_weight soft_resto_pderror_reduction_factor",
        words="evaluate_orig_obj_at_resto_trial expect_infeasible_problem start_with_resto",
    ),
    Entry(
        IGNORED,
        "Ipopt's quasi-Newton update.",
        numbers="limited_memory_init_val limited_memory_init_val_max limited_memory_init_val_min "
        "limited_memory_max_skipping",
        words="hessian_approximation_space limited_memory_aug_solver limited_memory_initialization "
        "limited_memory_special_for_resto limited_memory_update_type",
    ),
    Entry(
        IGNORED,
        "The linear solvers.",
        numbers="ma27_la_init_factor ma27_liw_init_factor ma27_meminc_factor ma27_pivtol ma27_pivtolmax "
        "ma27_print_level ma28_pivtol ma57_block_size ma57_node_amalgamation ma57_pivot_order "
        "ma57_pivtol ma57_pivtolmax ma57_pre_alloc ma57_print_level ma57_small_pivot_flag "
        "ma77_buffer_lpage ma77_buffer_npage ma77_file_size ma77_maxstore ma77_nemin "
        "ma77_print_level ma77_small ma77_static ma77_u ma77_umax ma86_nemin ma86_print_level "
        "ma86_small ma86_static ma86_u ma86_umax ma97_nemin ma97_print_level ma97_small ma97_u "
        "ma97_umax mumps_dep_tol mumps_mem_percent mumps_mpi_communicator mumps_permuting_scaling "
        "mumps_pivot_order mumps_pivtol mumps_pivtolmax mumps_print_level mumps_scaling "
        "pardiso_iter_coarse_size pardiso_iter_dropping_factor pardiso_iter_dropping_schur "
        "pardiso_iter_inverse_norm_factor pardiso_iter_max_levels pardiso_iter_max_row_fill "
        "pardiso_iter_relative_tol pardiso_max_droptol_corrections pardiso_max_iter "
        "pardiso_max_iterative_refinement_steps pardiso_msglvl spral_cpu_block_size "
        "spral_gpu_perf_coeff spral_max_load_inbalance spral_min_gpu_work spral_nemin "
        "spral_print_level spral_small spral_small_subtree_threshold spral_u spral_umax",
        words="hsllib linear_scaling_on_demand linear_solver linear_system_scaling "
        "ma27_ignore_singularity ma27_skip_inertia_check ma57_automatic_scaling ma77_order "
        "ma86_order ma86_scaling ma97_order ma97_scaling ma97_scaling1 ma97_scaling2 "
        "ma97_scaling3 ma97_solve_blas3 ma97_switch1 ma97_switch2 ma97_switch3 pardiso_iterative "
        "pardiso_matching_strategy pardiso_order pardiso_redo_symbolic_fact_only_if_inertia_wrong "
        "pardiso_repeated_perturbation_means_singular pardiso_skip_inertia_check pardisolib "
        "spral_ignore_numa spral_order spral_pivot_method spral_scaling spral_scaling_1 "
        "spral_scaling_2 spral_scaling_3 spral_switch_1 spral_switch_2 spral_switch_3 "
        "spral_use_gpu",
    ),
)
# Ignored too: those for the restoration phase alone, and for linear solvers that few builds have.
IGNORED_PREFIXES = ("resto.", "wsmp_", "pardisomkl_")

ENTRIES = {name: entry for entry in TABLE for name in entry.names}
NUMERIC_OPTIONS = frozenset(name for entry in TABLE for name in entry.numbers.split())
PATH_OPTIONS = frozenset(name for entry in TABLE for name in entry.paths.split())


def is_ipopt_option(name: str) -> bool:
    return name in ENTRIES or name.startswith(IGNORED_PREFIXES)


def names_with(*treatments: Treatment) -> frozenset[str]:
    return frozenset(name for name, entry in ENTRIES.items() if entry.treatment in treatments)
