<?xml version="1.0" encoding="UTF-8"?>
<!-- As cdl_lambda.xml, with the gadget already listening: see the gadget option of `cdl-lambda serve`. -->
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
      <connect address="127.0.0.1" port="18000"/>
      <configuration>
        <!-- With no property, the listening gadget's own settings apply. -->
      </configuration>
    </external>
  </stream>
</configuration>
