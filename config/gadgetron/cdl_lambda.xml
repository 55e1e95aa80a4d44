<?xml version="1.0" encoding="UTF-8"?>
<!-- Acquisitions in, images out. The gadget sees noise scans and repeated lines. -->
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
    <external>
      <execute name="cdl_lambda.gadgets.transports.gadget" target="reconstruct" type="python"/>
      <configuration>
        <property name="preset" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
