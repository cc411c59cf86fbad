import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedOutputStream;
import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.net.URLDecoder;
import java.util.concurrent.Callable;

/** The worker's side of the worker protocol. */
final class WorkerLoop {
    interface Tool {
        byte[] analyse(String path, String mediaType) throws Exception;
    }

    /** A failure whose message is meant for the description as it is. */
    static final class Refusal extends Exception {
        Refusal(String reason) {
            super(reason);
        }
    }

    static void serve(Callable<Tool> start) throws Exception {
        OutputStream answers = new BufferedOutputStream(new FileOutputStream(FileDescriptor.out));
        // Libraries print stray lines, which must not pass for answers.
        System.setOut(System.err);
        Tool tool;
        try {
            tool = start.call();
        } catch (Exception | LinkageError failure) {
            System.err.println(failure);
            System.exit(1);
            return;
        }
        answers.write("ready\n".getBytes(UTF_8));
        answers.flush();
        BufferedReader requests = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        for (String request; (request = requests.readLine()) != null; ) {
            String[] fields = request.split(" ", 2);
            try {
                byte[] output = tool.analyse(decode(fields[0]), decode(fields[1]));
                answers.write(("ok " + output.length + "\n").getBytes(UTF_8));
                answers.write(output);
            } catch (Exception | StackOverflowError | LinkageError failure) {
                String reason = failure instanceof Refusal ? failure.getMessage() : failure.toString();
                reason = reason.substring(0, Math.min(reason.length(), 1000)).replaceAll("\\s+", " ");
                answers.write(("error 0 " + reason + "\n").getBytes(UTF_8));
            }
            answers.flush();
        }
        System.exit(0);
    }

    private static String decode(String field) {
        return URLDecoder.decode(field.replace("+", "%2B"), UTF_8);
    }
}
