import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The first bytes of a file, as one character each. */
final class FileHead {
    private static final int LENGTH = 16384;
    /** A byte-order mark, white space, comments and an XML declaration. */
    static final String PROLOG = "(?:\\xef\\xbb\\xbf)?+(?:\\s++|<!--.*?-->|<\\?xml[^>]*+>)*+";
    private static final Pattern DOCTYPE = Pattern.compile("(?is)<!doctype\\s*+([^>]*+)>");

    final String text;
    private final Path file;

    FileHead(String path) throws IOException {
        file = Path.of(path);
        try (InputStream stream = Files.newInputStream(file)) {
            text = new String(stream.readNBytes(LENGTH), ISO_8859_1);
        }
    }

    boolean startsWith(Pattern pattern) {
        return pattern.matcher(text).lookingAt();
    }

    /** What the document type declaration says, such as `html`, or null if there is none. It may follow the head. */
    String doctype() throws IOException {
        try (InputStream stream = new BufferedInputStream(Files.newInputStream(file))) {
            skipProlog(stream);
            Matcher found = DOCTYPE.matcher(new String(stream.readNBytes(LENGTH), ISO_8859_1));
            return found.lookingAt() ? found.group(1).strip() : null;
        }
    }

    private static void skipProlog(InputStream stream) throws IOException {
        skip(stream, "\u00ef\u00bb\u00bf");
        while (true) {
            if (skip(stream, "<!--")) {
                skipPast(stream, "-->");
            } else if (skip(stream, "<?")) {
                skipPast(stream, ">");
            } else {
                stream.mark(1);
                if (" \t\r\n\f".indexOf(stream.read()) < 0) {
                    stream.reset();
                    return;
                }
            }
        }
    }

    private static void skipPast(InputStream stream, String end) throws IOException {
        while (!skip(stream, end) && stream.read() >= 0) {}
    }

    /** Skips these characters if they come next. */
    private static boolean skip(InputStream stream, String expected) throws IOException {
        stream.mark(expected.length());
        for (int i = 0; i < expected.length(); i++) {
            if (stream.read() != expected.charAt(i)) {
                stream.reset();
                return false;
            }
        }
        return true;
    }
}
