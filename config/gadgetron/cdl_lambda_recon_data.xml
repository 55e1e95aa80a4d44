<?xml version="1.0" encoding="UTF-8"?>
<!-- ReconData in, images out. Gadgetron's buffer drops noise scans, and needs correct counters and limits. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>ImageReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <gadget>
      <dll>gadgetron_mricore</dll><classname>AcquisitionAccumulateTriggerGadget</classname>
      <property name="trigger_dimension" value="none"/>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll><classname>BucketToBufferGadget</classname>
      <property name="N_dimension" value="average"/>
      <property name="S_dimension" value="contrast"/>
      <property name="split_slices" value="true"/>
      <property name="ignore_segment" value="true"/>
    </gadget>
    <external>
      <execute name="cdl_lambda.gadgets.transports.gadget" target="reconstruct" type="python"/>
      <configuration>
        <property name="preset" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
