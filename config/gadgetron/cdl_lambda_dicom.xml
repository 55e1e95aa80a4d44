<?xml version="1.0" encoding="UTF-8"?>
<!-- Acquisitions in, DICOM out. Keep upsample at 1: Gadgetron takes the pixel spacing from the header. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>ImageReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
    <writer><dll>gadgetron_dicom</dll><classname>DicomImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <execute name="cdl_lambda.gadgets.transports.gadget" target="reconstruct" type="python"/>
      <configuration>
        <property name="preset" value="default"/>
        <property name="upsample" value="1"/>
      </configuration>
    </external>
    <gadget><dll>gadgetron_mricore</dll><classname>AutoScaleGadget</classname></gadget>
    <!-- Not FloatToUShortGadget, which crashes on a 256 x 256 image. -->
    <gadget><dll>gadgetron_mricore</dll><classname>FloatToUIntGadget</classname></gadget>
    <gadget><dll>gadgetron_dicom</dll><classname>DicomFinishGadget</classname></gadget>
  </stream>
</configuration>
