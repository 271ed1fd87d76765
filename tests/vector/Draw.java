import ij.gui.EllipseRoi;
import ij.gui.OvalRoi;
import ij.gui.PolygonRoi;
import ij.gui.Roi;
import ij.gui.RotatedRectRoi;
import ij.io.RoiEncoder;
import java.io.FileOutputStream;
import java.util.Random;
import java.util.zip.ZipEntry;
import java.util.zip.ZipOutputStream;

/** Saves a row of eight ROIs of each kind, in squares of 50 pixels, as ImageJ encodes them. */
public class Draw {
    static final Random RANDOM = new Random(0);

    static double within(double low, double high) {
        return low + (high - low) * RANDOM.nextDouble();
    }

    static Roi spline(double x, double y, int count, boolean whole) {
        float[] xs = new float[count], ys = new float[count];
        for (int i = 0; i < count; i++) {
            double turn = 2 * Math.PI * (i + within(0, 0.5)) / count, radius = within(10, 18);
            xs[i] = (float) (x + radius * Math.cos(turn));
            ys[i] = (float) (y + radius * Math.sin(turn));
            if (whole) {
                xs[i] = Math.round(xs[i]);
                ys[i] = Math.round(ys[i]);
            }
        }
        PolygonRoi roi = new PolygonRoi(xs, ys, Roi.POLYGON);
        roi.fitSpline();
        return roi;
    }

    static Roi drawn(int row, int column) {
        double x = 50 * column + 25, y = 50 * row + 25;
        double left = x - within(5, 15), top = y - within(5, 15);
        double right = x + within(5, 15), bottom = y + within(5, 15);
        switch (row) {
            case 0: return spline(x, y, 3 + column, true);
            case 1: return spline(x, y, 3 + 2 * column, false);
            case 2: return new EllipseRoi(left, top, right, bottom, within(0.2, 0.9));
            case 3: return new RotatedRectRoi(left, top, right, bottom, within(4, 16));
            case 4: return new Roi(left, top, right - left, bottom - top);
            case 5: return new OvalRoi(left, top, right - left, bottom - top);
            default: return new Roi((int) left, (int) top, 24, 17, 3 + 3 * column);
        }
    }

    public static void main(String[] arguments) throws Exception {
        try (ZipOutputStream zip = new ZipOutputStream(new FileOutputStream(arguments[0]))) {
            for (int number = 0; number < 56; number++) {
                Roi roi = drawn(number / 8, number % 8);
                roi.setName(String.valueOf(number + 1));
                zip.putNextEntry(new ZipEntry(roi.getName() + ".roi"));
                zip.write(RoiEncoder.saveAsByteArray(roi));
            }
        }
        System.exit(0);
    }
}
