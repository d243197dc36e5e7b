# pulsequorum settings, at their defaults. Any of them may be left out.

# What to analyse. With none, the simulated demo and the simulation study are run.
# observations:
#   my_job:                       # results go to results/my_job/
#     data: archive/job_1.sta     # DiFX dumps, job.difx folders or FITS-IDI: path, glob or list
#     verdicts: verdicts.csv                    # optional; as the review page saves it
#     kurtosis: archive/job_1.kurtosis          # optional
#     pulsar: B0329+54.par                      # optional; turns on labels and evaluation
#     sefd_jy: {KP: 310, LA: 290}               # optional; for every station or none
#     mask_mhz: {KP: [[1330, 1334]], all: [[1525, 1559]]}  # optional; frequencies to leave out
#   my_filterbanks:
#     stations: {KP: kp.fil, XX: xx_*.fits}     # SIGPROC or PSRFITS, on each station's clock
#     positions: {XX: [883772.8, -4924385.6, 3944042.5]}  # ITRF metres, if not built in
#     clock_offsets_ms: {XX: 0.0}               # optional; station clock minus UTC
#     source_position: ["03:32:59.41", "+54:34:43.3"]     # optional; overrides the headers
#     samplers: {XX: {bits: 2, band_mhz: 16, levels: fixed}}  # optional; if made from few bits
#   my_voltages:
#     stations: {BR: br.vdif, MK: mk.m5b}       # VDIF or Mark5B
#     schedule: experiment.vex                  # bands, sources, scans, positions, clocks
#     calibrators: [3C84]                       # optional; by default, any scan with fringes

# Ready-made settings: full is the simulated 9 stations x 6 scans x 242 s.
preset: null

# Reading and cleaning
read:
  sample_ms: null               # time grid in ms; null follows the data, and it is never finer than they are
  calibration_hz: 80            # switched calibration to remove, in Hz, where the job names none; 0 leaves it in
  noisy_channel_ratio: 2        # flag a channel this many times noisier than its neighbours
  kurtosis_sigma: 5             # flag spectral kurtosis this many sigma from its median

# Raw voltages into spectra; null chooses from the range of DM
voltages:
  voltage_channel_mhz: null     # widest channel in MHz
  voltage_sample_ms: null       # longest sample in ms

# Cutting out, correlating and localising the voltages of candidates
fringes:
  chance_probability: 0.0001    # fringes count as coherent if noise gives such ones less often than this
  field_radius_arcsec: null     # radius to search about the pointing centre; null takes the primary beam
  clock_error_ns: null          # error of clocks that no calibrator sets, in ns; null is 1500, or unknown for zeros in a schedule
  max_correlated: 100           # most candidates of an observation to correlate, best first
  calibrator_s: 2               # seconds of each scan to correlate in the fringe test

# High-pass filter
highpass:
  window_samples: 100           # moving average to subtract, in samples; the paper's search uses at least 3 widest boxcars

# Labelling a known pulsar
label:
  period_tolerance: 0.0002      # largest fractional correction to the predicted period
  min_fold_snr: 7               # folded S/N below which no phase counts as found
  match_radius_deg: 0.25        # a scan pointed within this many degrees of the pulsar is on it

# Free parameters of the discriminants; null fits them
train:
  training_scan: null           # name of the scan to train on; null takes the first with labels
  width_ms: null                # boxcar matched filter of the pulsar analysis, in ms
  single_station: null          # station of the single-station baseline; null takes the best in training
  quadratic: null               # training.json of an earlier run, whose quadratic discriminant is used

# Parameters shared by the pulsar analysis and the search; null fits them
discriminants:
  k: null                       # stations that robust trims from each end
  mask_rule: coincidence        # coincidence: second-strongest station; printed: strongest, if two pass thresholds
  mask_thresholds: null         # thresholds of the printed mask in sigma: one number, or one per station

# ROC curves
evaluate:
  max_fpr: 0.01                 # false positive rate up to which the partial AUC runs
  confidence: 0.9               # coverage of the ROC and AUC intervals
  resamples: 1000               # bootstrap resamples

# Blind search
search:
  method: null                  # quorum, or vfastr for the paper's search; null is quorum unless dm_trials or another discriminant is set
  dm_min: 0                     # lowest trial DM in pc/cm3; may be negative
  dm_max: 1000                  # highest trial DM in pc/cm3
  dm_tolerance: 1.25            # factor by which a pulse between two trials may be broadened
  dm_trials: null               # vfastr only: search this many evenly spaced DMs (the paper used 190)
  max_width_ms: null            # widest burst in ms; null is 256, or 32 in the paper's search
  discriminant: likelihood      # vfastr only: sum, mask, robust, ecdf, quadratic or likelihood
  first_pass_sigma: 4           # least S/N at which the full score is computed
  background_hours: 0.5         # hours of time-slid data to search for each scan
  max_slides: 100               # most time slides for each scan
  slide_effort: 1               # scales the work that slides may take, which limits them at fine sampling
  excise: true                  # cut interference out in time and frequency before searching
  coherent_dm: null             # DM that the backend took out within each channel; null takes it from the files

# What becomes a candidate
candidates:
  false_alarms_per_hour: 0.1    # threshold, as chance events per hour
  time_budget: null             # largest fraction of the observing time that the candidates' windows may fill
  window_margin_ms: 50          # added to each end of a candidate's voltage window, in ms

# Completeness, from pulses injected into a copy of the data
injection:
  injected_snrs: [5, 6, 7, 8, 10, 12, 16, 24]  # S/N of an ideal filter over all stations
  injected_dms: 4               # number of DMs, spread over the searched range
  injected_width_ms: 4          # full width at half maximum in ms; at least 1 sample is used
  injected_shapes: [plain, narrow_band, scattered, drifting, wide, staircase]  # shapes, taken in turn
  injections_per_cell: 6        # pulses for each scan, S/N and DM

# Saying what a candidate is
catalogue:
  known_sources: null           # CSV file of your own pulsars and repeating FRBs, besides the built-in ones

# Report
plots:
  top_candidates: 5             # candidates that get a plot of their own
  max_reviewed: 2000            # most candidates that an observation's review page draws

# What stays on disk
storage:
  keep_spectra: null            # keep what `read` writes; null does unless it is over 256 MB and larger than the input
  keep_dm_grid: false           # also write every trial DM of every station to HDF5

# How work is shared out; results do not depend on it
jobs:
  segments_per_job: null        # segments of a scan (up to a minute each) that one job searches; null goes by the work
  read_parts: null              # jobs that share the reading of a scan; null goes by the work

# Random numbers
random:
  seed: 2011                    # seed of simulations, injections, time slides and the bootstrap

# The simulated demo
simulate:
  n_stations: 9                 # VLBA stations
  n_scans: 4                    # scans, each a correlator job of its own
  scan_s: 40                    # length of a scan in s
  channels_per_band: 32         # channels in each of the four 8 MHz bands: 4, 8, 16 or 32
  pulse_snr: 16                 # median S/N of a pulse in the first scan, summed over stations
  final_flux_fraction: 0.4      # scintillation: flux in the last scan relative to the first
  sensitivity_spread: 1.2       # ratio of the best station's sensitivity to the worst's
  interference_per_s: 0.3       # interference events per second at an average station
  interference_kinds: [impulse, narrowband, swept, slow]  # any of these, pulse_train and dropout
  lost_fraction: 0.002          # fraction of records that never arrive

# The paper's simulation study
study:
  station_counts: [3, 4, 5, 6, 7, 8, 9, 10]  # sizes of array to simulate
  events: 100000                # events in each class
  noise: chi2                   # chi2: (chi-squared - dof) / sqrt(dof), of variance 2; gaussian: unit variance
  noise_dof: 32                 # degrees of freedom of the chi2 noise
  transient_amplitude: [1, 2]   # uniform range, added at every station
  rfi_amplitude: [5, 10]        # uniform range, added at one station
  trim: 1                       # k of the robust discriminant
  ecdf_reference: rfi           # steps that give the ECDF discriminant its distribution: rfi, all or noise
