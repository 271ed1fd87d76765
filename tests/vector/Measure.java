import ij.IJ;
import ij.ImagePlus;
import ij.gui.Roi;
import ij.io.RoiDecoder;
import ij.process.ImageProcessor;
import ij.process.ImageStatistics;
import java.util.Collections;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;

/** Prints the name, area and mean of each ROI, as ImageJ opens the image and decodes the ROIs. */
public class Measure {
    public static void main(String[] arguments) throws Exception {
        ImagePlus image = IJ.openImage(arguments[0]);
        ZipFile zip = new ZipFile(arguments[1]);
        for (ZipEntry entry : Collections.list(zip.entries())) {
            Roi roi = RoiDecoder.openFromByteArray(zip.getInputStream(entry).readAllBytes());
            // The ROI Manager needs a screen. It picks the plane by this rule.
            int plane = roi.hasHyperStackPosition() ? 0 : roi.getPosition();
            if (image.isHyperStack() && roi.hasHyperStackPosition()) {
                plane = image.getStackIndex(1, roi.getZPosition(), roi.getTPosition());
            }
            ImageProcessor pixels = image.getStack().getProcessor(Math.max(plane, 1));
            pixels.setRoi(roi);
            ImageStatistics found = pixels.getStats();
            System.out.println(roi.getName() + " " + found.pixelCount + " " + found.mean);
        }
        System.exit(0);
    }
}
