version: 1
method: cdl
model: model.safetensors
dictionary: dictionary.safetensors
upsample: 3
strength: 0.9
keep_noise: 0.0
iterations: 16
keep_filters: 0
adapt: false
lambda_maps: 0
clean:
- spikes
- tone
solve_3d: true
adjacent_slices: false
workers: 0
memory_mb: 0
device: cpu
input:
  key: null
  axes: syx
  join: null
  transformed: null
  field_of_view:
  - 200.0
  - 200.0
  - 5.0
  readout_oversampling: null
  matrix: null
  center: null
  slice_counter: auto
  merge_counters: null
  discards: auto
  ignore_flags: []
  encoding_space: null
  trajectory: auto
  channels: null
  sensors: null
  shift: null
  orientation: null
output:
  pixels: float32
  dicom_folder: true
