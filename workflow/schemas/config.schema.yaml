# Every setting's type, range, default and description. The stage scripts' flags and the
# commented config.yaml (`pulsequorum init`) are made from this file.
$schema: "https://json-schema.org/draft/2020-12/schema"
type: object
additionalProperties: false
$defs:
  paths:
    type: [string, array]
    minLength: 1
    minItems: 1
    items: {type: string, minLength: 1}
  observation:
    type: object
    additionalProperties: false
    properties:
      data: {$ref: "#/$defs/paths"}
      kurtosis: {$ref: "#/$defs/paths"}
      verdicts: {type: string, minLength: 1}
      pulsar: {type: string, minLength: 1}
      stations:
        type: object
        minProperties: 1
        additionalProperties: {$ref: "#/$defs/paths"}
      schedule: {type: string, minLength: 1}
      bands:
        type: object
        additionalProperties:
          type: array
          minItems: 1
          items: {type: array, minItems: 3, maxItems: 4, items: {type: [number, string]}}
      calibrators:
        type: [array, "null"]
        items:
          type: [string, object]
          minLength: 1
          additionalProperties: false
          properties:
            source: {type: string, minLength: 1}
            position: {type: array, minItems: 2, maxItems: 2, items: {type: [string, number]}}
            error_arcsec: {type: number, minimum: 0, maximum: 60}
            mjd: {type: number, exclusiveMinimum: 0}
            ref_freq_mhz: {type: number, minimum: 1}
            dm: {type: number, minimum: 0, maximum: 100000}
            width_ms: {type: number, minimum: 0.01, maximum: 20}
      positions:
        type: object
        additionalProperties: {type: array, minItems: 3, maxItems: 3, items: {type: number}}
      clock_offsets_ms:
        type: object
        additionalProperties: {type: number, minimum: -86400000, maximum: 86400000}
      source_position:
        type: array
        minItems: 2
        maxItems: 2
        items: {type: [string, number]}
      sefd_jy:
        type: object
        additionalProperties: {type: number, exclusiveMinimum: 0}
      samplers:
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            bits: {type: integer, minimum: 1, maximum: 64}
            band_mhz: {type: number, exclusiveMinimum: 0}
            levels: {enum: [fixed, dynamic, linear]}
      mask_mhz:
        type: object
        additionalProperties:
          type: array
          items: {type: array, minItems: 2, maxItems: 2, items: {type: number, minimum: 0}}
properties:
  observations:
    description: "What to analyse. With none, the simulated demo and the simulation study are run."
    type: [object, "null"]
    default: {}
    additionalProperties: {$ref: "#/$defs/observation"}
  preset:
    description: "Ready-made settings: full is the simulated 9 stations x 6 scans x 242 s."
    enum: [null, full]
    default: null
  read:
    description: "Reading and cleaning"
    type: object
    additionalProperties: false
    properties:
      sample_ms: {type: [number, "null"], exclusiveMinimum: 0, maximum: 100000, default: null, description: "time grid in ms; null follows the data, and it is never finer than they are"}
      calibration_hz: {type: number, minimum: 0, maximum: 1000, default: 80, description: "switched calibration to remove, in Hz, where the job names none; 0 leaves it in"}
      noisy_channel_ratio: {type: number, exclusiveMinimum: 1, default: 2, description: "flag a channel this many times noisier than its neighbours"}
      kurtosis_sigma: {type: number, minimum: 3, default: 5, description: "flag spectral kurtosis this many sigma from its median"}
  voltages:
    description: "Raw voltages into spectra; null chooses from the range of DM"
    type: object
    additionalProperties: false
    properties:
      voltage_channel_mhz: {type: [number, "null"], exclusiveMinimum: 0, maximum: 1000, default: null, description: "widest channel in MHz"}
      voltage_sample_ms: {type: [number, "null"], exclusiveMinimum: 0, maximum: 1000, default: null, description: "longest sample in ms"}
  fringes:
    description: "Cutting out, correlating and localising the voltages of candidates"
    type: object
    additionalProperties: false
    properties:
      chance_probability: {type: number, exclusiveMinimum: 0, maximum: 0.5, default: 0.0001, description: "fringes count as coherent if noise gives such ones less often than this"}
      field_radius_arcsec: {type: [number, "null"], exclusiveMinimum: 0, maximum: 36000, default: null, description: "radius to search about the pointing centre; null takes the primary beam"}
      clock_error_ns: {type: [number, "null"], minimum: 0, default: null, description: "error of clocks that no calibrator sets, in ns; null is 1500, or unknown for zeros in a schedule"}
      max_correlated: {type: integer, minimum: 0, default: 100, description: "most candidates of an observation to correlate, best first"}
      calibrator_s: {type: number, minimum: 0.1, maximum: 4, default: 2, description: "seconds of each scan to correlate in the fringe test"}
  highpass:
    description: "High-pass filter"
    type: object
    additionalProperties: false
    properties:
      window_samples: {type: integer, minimum: 4, maximum: 8192, default: 100, description: "moving average to subtract, in samples; the paper's search uses at least 3 widest boxcars"}
  label:
    description: "Labelling a known pulsar"
    type: object
    additionalProperties: false
    properties:
      period_tolerance: {type: number, minimum: 0, maximum: 0.01, default: 0.0002, description: "largest fractional correction to the predicted period"}
      min_fold_snr: {type: number, minimum: 0, default: 7, description: "folded S/N below which no phase counts as found"}
      match_radius_deg: {type: number, exclusiveMinimum: 0, maximum: 180, default: 0.25, description: "a scan pointed within this many degrees of the pulsar is on it"}
  train:
    description: "Free parameters of the discriminants; null fits them"
    type: object
    additionalProperties: false
    properties:
      training_scan: {type: [string, "null"], default: null, description: "name of the scan to train on; null takes the first with labels"}
      width_ms: {type: [number, "null"], exclusiveMinimum: 0, maximum: 10000, default: null, description: "boxcar matched filter of the pulsar analysis, in ms"}
      single_station: {type: [string, "null"], default: null, description: "station of the single-station baseline; null takes the best in training"}
      quadratic: {type: [string, "null"], default: null, description: "training.json of an earlier run, whose quadratic discriminant is used"}
  discriminants:
    description: "Parameters shared by the pulsar analysis and the search; null fits them"
    type: object
    additionalProperties: false
    properties:
      k: {type: [integer, "null"], minimum: 0, maximum: 100, default: null, description: "stations that robust trims from each end"}
      mask_rule: {enum: [coincidence, printed], default: coincidence, description: "coincidence: second-strongest station; printed: strongest, if two pass thresholds"}
      mask_thresholds: {type: [number, object, "null"], additionalProperties: {type: number}, default: null, description: "thresholds of the printed mask in sigma: one number, or one per station"}
  evaluate:
    description: "ROC curves"
    type: object
    additionalProperties: false
    properties:
      max_fpr: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.01, description: "false positive rate up to which the partial AUC runs"}
      confidence: {type: number, minimum: 0.5, maximum: 0.999, default: 0.9, description: "coverage of the ROC and AUC intervals"}
      resamples: {type: integer, minimum: 20, maximum: 20000, default: 1000, description: "bootstrap resamples"}
  search:
    description: "Blind search"
    type: object
    additionalProperties: false
    properties:
      method: {enum: [quorum, vfastr, null], default: null, description: "quorum, or vfastr for the paper's search; null is quorum unless dm_trials or another discriminant is set"}
      dm_min: {type: number, minimum: -100000, maximum: 100000, default: 0, description: "lowest trial DM in pc/cm3; may be negative"}
      dm_max: {type: number, minimum: -100000, maximum: 100000, default: 1000, description: "highest trial DM in pc/cm3"}
      dm_tolerance: {type: number, minimum: 1.001, maximum: 5, default: 1.25, description: "factor by which a pulse between two trials may be broadened"}
      dm_trials: {type: [integer, "null"], minimum: 1, maximum: 20000, default: null, description: "vfastr only: search this many evenly spaced DMs (the paper used 190)"}
      max_width_ms: {type: [number, "null"], exclusiveMinimum: 0, maximum: 10000, default: null, description: "widest burst in ms; null is 256, or 32 in the paper's search"}
      discriminant: {enum: [likelihood, sum, mask, robust, ecdf, quadratic], default: likelihood, description: "vfastr only: sum, mask, robust, ecdf, quadratic or likelihood"}
      first_pass_sigma: {type: number, minimum: 2, maximum: 8, default: 4, description: "least S/N at which the full score is computed"}
      background_hours: {type: number, exclusiveMinimum: 0, default: 0.5, description: "hours of time-slid data to search for each scan"}
      max_slides: {type: integer, minimum: 1, maximum: 2000, default: 100, description: "most time slides for each scan"}
      slide_effort: {type: number, exclusiveMinimum: 0, maximum: 1000, default: 1, description: "scales the work that slides may take, which limits them at fine sampling"}
      excise: {type: boolean, default: true, description: "cut interference out in time and frequency before searching"}
      coherent_dm: {type: [number, "null"], minimum: 0, maximum: 100000, default: null, description: "DM that the backend took out within each channel; null takes it from the files"}
  candidates:
    description: "What becomes a candidate"
    type: object
    additionalProperties: false
    properties:
      false_alarms_per_hour: {type: number, exclusiveMinimum: 0, default: 0.1, description: "threshold, as chance events per hour"}
      time_budget: {type: [number, "null"], exclusiveMinimum: 0, maximum: 1, default: null, description: "largest fraction of the observing time that the candidates' windows may fill"}
      window_margin_ms: {type: number, minimum: 0, default: 50, description: "added to each end of a candidate's voltage window, in ms"}
  injection:
    description: "Completeness, from pulses injected into a copy of the data"
    type: object
    additionalProperties: false
    properties:
      injected_snrs: {type: array, minItems: 1, maxItems: 30, items: {type: number, exclusiveMinimum: 0, maximum: 1000}, default: [5, 6, 7, 8, 10, 12, 16, 24], description: "S/N of an ideal filter over all stations"}
      injected_dms: {type: integer, minimum: 1, maximum: 50, default: 4, description: "number of DMs, spread over the searched range"}
      injected_width_ms: {type: number, exclusiveMinimum: 0, maximum: 1000, default: 4, description: "full width at half maximum in ms; at least 1 sample is used"}
      injected_shapes: {type: array, minItems: 1, items: {enum: [plain, narrow_band, scattered, drifting, wide, staircase]}, default: [plain, narrow_band, scattered, drifting, wide, staircase], description: "shapes, taken in turn"}
      injections_per_cell: {type: integer, minimum: 1, maximum: 1000, default: 6, description: "pulses for each scan, S/N and DM"}
  catalogue:
    description: "Saying what a candidate is"
    type: object
    additionalProperties: false
    properties:
      known_sources: {type: [string, "null"], default: null, description: "CSV file of your own pulsars and repeating FRBs, besides the built-in ones"}
  plots:
    description: "Report"
    type: object
    additionalProperties: false
    properties:
      top_candidates: {type: integer, minimum: 0, maximum: 100, default: 5, description: "candidates that get a plot of their own"}
      max_reviewed: {type: integer, minimum: 0, maximum: 20000, default: 2000, description: "most candidates that an observation's review page draws"}
  storage:
    description: "What stays on disk"
    type: object
    additionalProperties: false
    properties:
      keep_spectra: {type: [boolean, "null"], default: null, description: "keep what `read` writes; null does unless it is over 256 MB and larger than the input"}
      keep_dm_grid: {type: boolean, default: false, description: "also write every trial DM of every station to HDF5"}
  jobs:
    description: "How work is shared out; results do not depend on it"
    type: object
    additionalProperties: false
    properties:
      segments_per_job: {type: [integer, "null"], minimum: 1, default: null, description: "segments of a scan (up to a minute each) that one job searches; null goes by the work"}
      read_parts: {type: [integer, "null"], minimum: 1, maximum: 1000, default: null, description: "jobs that share the reading of a scan; null goes by the work"}
  random:
    description: "Random numbers"
    type: object
    additionalProperties: false
    properties:
      seed: {type: integer, minimum: 0, default: 2011, description: "seed of simulations, injections, time slides and the bootstrap"}
  simulate:
    description: "The simulated demo"
    type: object
    additionalProperties: false
    properties:
      n_stations: {type: integer, minimum: 1, maximum: 10, default: 9, description: "VLBA stations"}
      n_scans: {type: integer, minimum: 1, maximum: 100, default: 4, description: "scans, each a correlator job of its own"}
      scan_s: {type: integer, minimum: 2, maximum: 7200, default: 40, description: "length of a scan in s"}
      channels_per_band: {enum: [4, 8, 16, 32], default: 32, description: "channels in each of the four 8 MHz bands: 4, 8, 16 or 32"}
      pulse_snr: {type: number, minimum: 0, default: 16, description: "median S/N of a pulse in the first scan, summed over stations"}
      final_flux_fraction: {type: number, exclusiveMinimum: 0, default: 0.4, description: "scintillation: flux in the last scan relative to the first"}
      sensitivity_spread: {type: number, minimum: 1, default: 1.2, description: "ratio of the best station's sensitivity to the worst's"}
      interference_per_s: {type: number, minimum: 0, maximum: 50, default: 0.3, description: "interference events per second at an average station"}
      interference_kinds: {type: array, minItems: 1, items: {enum: [impulse, narrowband, swept, slow, pulse_train, dropout]}, default: [impulse, narrowband, swept, slow], description: "any of these, pulse_train and dropout"}
      lost_fraction: {type: number, minimum: 0, maximum: 0.5, default: 0.002, description: "fraction of records that never arrive"}
  study:
    description: "The paper's simulation study"
    type: object
    additionalProperties: false
    properties:
      station_counts: {type: array, minItems: 1, maxItems: 32, items: {type: integer, minimum: 2, maximum: 64}, default: [3, 4, 5, 6, 7, 8, 9, 10], description: "sizes of array to simulate"}
      events: {type: integer, minimum: 100, maximum: 2000000, default: 100000, description: "events in each class"}
      noise: {enum: [chi2, gaussian], default: chi2, description: "chi2: (chi-squared - dof) / sqrt(dof), of variance 2; gaussian: unit variance"}
      noise_dof: {type: integer, minimum: 1, default: 32, description: "degrees of freedom of the chi2 noise"}
      transient_amplitude: {type: array, minItems: 2, maxItems: 2, items: {type: number, minimum: 0}, default: [1, 2], description: "uniform range, added at every station"}
      rfi_amplitude: {type: array, minItems: 2, maxItems: 2, items: {type: number, minimum: 0}, default: [5, 10], description: "uniform range, added at one station"}
      trim: {type: integer, minimum: 0, default: 1, description: "k of the robust discriminant"}
      ecdf_reference: {enum: [rfi, all, noise], default: rfi, description: "steps that give the ECDF discriminant its distribution: rfi, all or noise"}
