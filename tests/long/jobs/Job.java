// SPDX-License-Identifier: GPL-2.0-or-later
// Compiled code, collections, the guards of threads' stacks, and a mapped file
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.HashMap;

class Job {
    static int descend(int depth) {
        return descend(depth + 1) + 1;
    }

    public static void main(String[] words) throws Exception {
        var table = new HashMap<Integer, long[]>();
        for (int i = 0; i < 100000; i++) {
            table.put(i % 5000, new long[i % 100]);
        }
        System.gc();
        System.out.println(table.size());

        var thread = new Thread(() -> {
            try {
                descend(0);
            } catch (StackOverflowError error) {
                System.out.println("overflow");
            }
        });
        thread.start();
        thread.join();

        try (var file = FileChannel.open(
                Path.of("/tmp/mapped"), StandardOpenOption.CREATE,
                StandardOpenOption.READ, StandardOpenOption.WRITE)) {
            var view = file.map(FileChannel.MapMode.READ_WRITE, 4096, 8192);
            view.putInt(4096, 42);
            view.force();
            System.out.println(view.getInt(4096));
        }
    }
}
