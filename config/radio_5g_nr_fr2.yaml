# A 5G NR base station in FR2 that sweeps its synchronisation blocks (SSBs), and hears from the
# vehicle only the L1-RSRP of the best few. Add `at_station`, or use station.launch.xml.
#
# The limits are those of 3GPP TS 38.331 and TS 38.214:
# - at most 64 SSBs, in a burst every 5, 10, 20, 40, 80 or 160 ms;
# - a report names 1 to 4 of them (nrofReportedRS);
# - the strongest is in 1 dB steps from -140 to -44 dBm, and the rest in 2 dB steps below it.
# Publish each report as one `radio/pilots` message, with the SSB index in `beam_index` and dBm in
# `power_db`, stamped when the burst was measured.
/**:
  ros__parameters:
    # These make 45 beams. Replace them with the unit's own: codebook.file lists each SSB's angles.
    array: {rows: 4, columns: 8}
    codebook: {oversampling: 1}
    panels: {yaw_deg: [0.0]}
    slot_rate_hz: 25.0  # a report every other burst of 20 ms

/**/beam_steering:
  ros__parameters:
    max_probes: 0  # the radio sweeps on its own
    reports: best
    lead_s: 0.02

/**/link_simulator:
  ros__parameters:
    sweeps: serving
    reported_beams: 4
    flaws: {jitter_db: 1.0, step_db: 2.0, delay_s: 0.02}
