<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for a process that publishes radar scans: a driver, or a bag player.

     By default a process sends through 512 kB of shared memory, which one 1.5 MB scan overruns.
     What it sends next is lost too, and may not be sent again until a heartbeat 3 s later.
     This segment holds a subscriber's whole queue of 20 scans. Fast DDS 2 and 3 spell the
     heartbeat's period differently, so it is not set. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>room_for_scans</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>

  <participant profile_name="scan_participant" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>room_for_scans</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
