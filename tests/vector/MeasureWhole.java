import ij.IJ;
import ij.process.ImageStatistics;

/** Prints the mean and the area of each image, with the calibration that ImageJ finds in it. */
public class MeasureWhole {
    public static void main(String[] files) {
        for (String file : files) {
            ImageStatistics found = IJ.openImage(file).getStatistics();
            System.out.println(found.mean + " " + found.area);
        }
        System.exit(0);
    }
}
