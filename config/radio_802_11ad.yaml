# An IEEE 802.11ad radio on the vehicle, whose sector sweeps give only the best sector and its SNR.
#
# The limits are those of the standard's sector sweep feedback field:
# - the sector is a 6-bit number, so an antenna has at most 64, and a radio has at most 4 antennas;
# - one sector is named, with its SNR in 0.25 dB steps from -8 dB.
# Publish each result as one `radio/pilots` message, with the antenna in `panel`, the sector in
# `beam_index` and the SNR in `power_db`. With firmware that gives every sector's SNR, send them all
# and set `reports: all`.
/**:
  ros__parameters:
    # These make 15 sectors an antenna. Replace them with the radio's own measured patterns, as
    # codebook.file; docs/arrays.md names a router's that are published.
    array: {rows: 1, columns: 8}
    codebook: {oversampling: 2}
    panels: {yaw_deg: [0.0, 90.0, 180.0, 270.0]}
    slot_rate_hz: 9.765625  # a sweep in each beacon interval of 102.4 ms, the usual setting

/**/beam_steering:
  ros__parameters:
    max_probes: 0  # the radio sweeps on its own
    reports: best
    lead_s: 0.02

/**/link_simulator:
  ros__parameters:
    sweeps: serving
    reported_beams: 1
    flaws: {jitter_db: 1.0, step_db: 0.25, delay_s: 0.02}
