"""The severity of every notice, in one table. Within the first two lists, the greatest effect on an answer is first."""

UNSOUND = (
    # The search or the sampler failed.
    "not_converged", "draws_not_finite", "chains_disagree",
    # The model, or its approximation, contradicts the counts.
    "total_missed", "engines_disagree", "particles_collapsed", "refit_needed", "end_missed",
    # A plan contradicts the record, or the field.
    "baseline_far_from_record", "far_beyond_the_field",
)  # fmt: skip
"""The product itself has evidence that the numbers are wrong."""

CAUTION = (
    # The result is not what was asked for.
    "plan_unfinished", "plan_values_dropped", "not_fitted", "populations_of_bundled_recipe", "hidden_switch",
    "uncounted_infections", "likelihood_not_normalised", "prior_outside_bounds", "no_newer_counts",
    # The counts may have been misread.
    "cumulative_counts", "species_taken_as_dogs", "counts_not_added", "repeated_ids_counted", "thousands_assumed",
    "other_calendar", "one_value_a_year", "longer_totals", "half_years", "absent_zeros", "blank_zeros",
    "unclear_results_counted", "second_date_unclear", "entry_date_as_time", "second_time_column", "share_unit_unclear",
    "share_over_one", "fraction_among_percentages", "running_total_falls", "broken_cells", "short_rows", "hidden_rows",
    "not_whole_numbers", "time_unit_assumed", "subset_without_rows", "negative_results_left_out",
    "repeated_rows_counted", "long_quiet_spell", "row_out_of_order", "rows_without_time", "rows_without_id",
    "blank_rows_not_picked", "lookalike_series", "fiscal_years_as_calendar", "weeks_unclear", "part_of_year_assumed",
    "part_of_year", "part_of_period", "period_partial", "future_dates", "future_periods", "file_not_used",
    "answer_not_used", "series_absent", "start_moved",
    # So may the places, or the newer counts.
    "place_near_total", "lookalike_places", "twin_places_together", "twin_places_apart", "places_succeed",
    "places_joined", "total_place", "unknown_place", "place_without_counts", "twin_outlines", "places_lapsed",
    "places_absent", "newer_series_assumed", "newer_columns_unused", "series_not_updated", "values_revised",
    "late_cases_added", "late_cases_left_out", "periods_silent", "periods_skipped", "period_split", "rows_before_fit",
    "opening_total_left_out", "other_species_left_out", "counts_revised", "movement_unknown",
    "border_columns_unused", "links_outside", "borders_flagged", "parts_combined",
    # The answer may be far out.
    "beyond_the_field", "answer_contradicted", "prior_contradicted",
    "reporting_from_scatter", "baseline_unlike_counts", "separate_regions",
    "chains_unsettled", "optimum_missed", "rival_optimum", "range_set_by_bounds", "too_few_counts", "flat_direction",
    "not_determined", "model_caveat", "fitted_with_short_incubation", "step_before_its_date", "no_control_assumed",
    "outlook_stops", "control_uncosted", "unit_cost_missing", "measure_unpriced", "example_costs", "years_skipped",
    "lone_dog_spreads_less", "campaign_misses_states", "nothing_to_stop", "occasions_after_the_end",
    "cost_outlasts_measures", "recipe_pulses_go_on", "least_coverage_failed", "schedule_not_converged",
    # Its intervals may be too narrow.
    "nothing_uncertain", "ends_opened_by_particles", "noisier_than_likelihood", "residuals_run", "not_calibrated",
    "forecast_without_chance", "plan_without_chance", "ratios_taken_as_exact", "deaths_not_fitted",
    "healthy_bites_left_out", "divergences", "few_effective_draws", "draws_unsettled", "best_reached_once",
    "starts_failed", "on_bound", "interval_unfinished", "particle_check_unclear", "smoother_than_likelihood",
    "outlook_regrows", "curve_starts_late", "drift_left_out", "places_with_few_counts",
    # Of backtests and comparisons.
    "refit_faulted", "refit_not_converged", "compared_fit_unconverged", "bands_too_narrow", "short_backtest",
    "criteria_disagree", "times_differ", "too_few_for_aicc",
    # Of analyses, and of schedules of controls.
    "control_not_converged", "control_negative_states", "control_several_optima", "control_grid_coarse",
    "control_off_differs", "control_not_priced", "samples_failed", "points_failed", "wide_indices", "not_monotone",
    "branch_lost", "stability_undecided", "unstable_below_threshold", "persists_below_threshold",
)  # fmt: skip
"""Something that the user can check or change may move the answer."""

NOTE = (
    # How a file was read.
    "encoding_assumed", "sheet_chosen", "hidden_columns", "error_cells", "untimed_columns", "time_across",
    "rows_picked", "text_rows", "months_recognised", "percentages", "missing_values", "decimal_point_assumed",
    "text_columns", "unnamed_series", "total_label", "text_series", "long_layout", "late_first_row",
    "period_from_spacing", "yearly_dates", "outside_span", "own_period", "gaps_in_time", "total_series",
    "events_before_start", "events_after_end", "repeated_ids_dropped", "line_list", "all_rows_counted",
    "running_totals", "blanks_as_zero", "absent_as_zero", "species_together", "time_columns", "week_ending",
    "split_years", "two_digit_years", "spreadsheet_dates", "decimal_years", "calendar_converted", "fiscal_year",
    "year_filled_down", "total_rows", "empty_rows_as_periods", "no_times", "plain_times", "counted_periods",
    "months_dated", "sunday_weeks", "iso_weeks", "places_in_columns", "late_reports", "subset_counted",
    # What a fit assumes, and how it was made.
    "reporting_assumed", "set_by_prior", "from_fixed_values", "lasting_levels", "events_left_out",
    "column_has_blanks", "better_optimum_found", "corrected_by_particles", "derived_left_out", "normal_intervals",
    "places_unchecked", "trajectories_cut_short", "optimum_dismissed", "refitted", "last_values_held",
    "mixed_with_recent_level", "joint_prior",
    # What a plan assumes.
    "dalys_assumed", "upkeep_costed", "detection_unused", "no_human_deaths", "starts_in_the_past",
    "starts_within_counts", "least_coverage_is_a_floor", "schedule_ends", "schedule_waits", "elimination_optimistic",
    "elimination_replaced", "draws_of_the_fit", "values_act_on_past",
    # Of backtests and comparisons.
    "hindsight", "places_summed", "columns_taken_as_known", "curves_taken_as_known", "aic_omits_priors",
    "aic_of_corrected_fit", "aic_counts_undetermined",
    # Of analyses, schedules of controls and the papers.
    "frozen_in_time", "no_single_number", "periodic_threshold", "hosts_held",
    "no_disease_free_state", "imports_off", "zero_eigenvalue", "no_endemic_state", "may_cycle",
    "not_computed", "no_disease_free_branch", "no_endemic_branch", "closed_population", "largest_term",
    "no_closed_form", "algebra_timed_out", "zeros_taken", "control_benefit_not_counted", "paper_reading",
    "paper_not_compared", "paper_corrected", "paper_values_chosen", "paper_series", "paper_bifurcation",
    "paper_theorems_sampled",
)  # fmt: skip
"""What was assumed or done. It asks for no action."""
