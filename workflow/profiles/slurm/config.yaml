# Run on Slurm: snakemake --profile workflow/profiles/slurm
# Add your site's account and partition with
#   --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 200
cores: 256
latency-wait: 60
keep-going: true

# Short jobs that follow each other share one allocation, so they wait in the queue only once.
groups:
  dedisperse: series
  highpass: series
  label: training
  train: training
  score: evaluation
  evaluate: evaluation
  plot_pulsar: evaluation
  quality: summary
  plot_quality: summary
  candidates: summary
  completeness: summary
  export: summary
  plot_search: summary
  clocks: summary
  measure: summary
  review: summary
  fetch: summary
  report: summary
  study: study
  plot_study: study
  report_study: study
group-components:
  series: 4
