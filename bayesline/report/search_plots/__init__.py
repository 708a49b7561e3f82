"""Pictures of a stored search, by which a person can judge each burst's candidate."""

from bayesline.report.search_plots.saving import save_plots as save_plots
