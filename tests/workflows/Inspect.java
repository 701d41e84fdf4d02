import ij.ImagePlus;
import ij.io.Opener;

/** Prints what ImageJ makes of each file: its axes, pixel size, labels, and a sum for each plane. */
public class Inspect {
    public static void main(String[] paths) {
        for (String path : paths) {
            ImagePlus image = new Opener().openImage(path);
            StringBuilder line = new StringBuilder();
            line.append(image.getNChannels()).append(';').append(image.getNSlices()).append(';');
            line.append(image.getNFrames()).append(';').append(image.getCalibration().pixelWidth);
            line.append(';').append(image.getCalibration().getUnit());
            for (int plane = 1; plane <= image.getStackSize(); plane++) {
                var pixels = image.getStack().getProcessor(plane);
                long sum = 0;
                for (int i = 0; i < pixels.getPixelCount(); i++) sum += (long) pixels.get(i) * (i + 1);
                String label = image.getStackSize() > 1 ? image.getStack().getSliceLabel(plane) : null;
                line.append(';').append(label).append('=').append(sum);
            }
            System.out.println(line);
        }
    }
}
