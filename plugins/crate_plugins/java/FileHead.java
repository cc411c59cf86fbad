import static java.nio.charset.StandardCharsets.ISO_8859_1;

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
    private static final Pattern DOCTYPE = Pattern.compile("(?is)" + PROLOG + "<!doctype\\s*+([^>]*+)>");

    final String text;

    FileHead(String path) throws IOException {
        try (InputStream stream = Files.newInputStream(Path.of(path))) {
            text = new String(stream.readNBytes(LENGTH), ISO_8859_1);
        }
    }

    boolean startsWith(Pattern pattern) {
        return pattern.matcher(text).lookingAt();
    }

    /** What the document type declaration says, such as `html`, or null if there is none. */
    String doctype() {
        Matcher found = DOCTYPE.matcher(text);
        return found.lookingAt() ? found.group(1).strip() : null;
    }
}
