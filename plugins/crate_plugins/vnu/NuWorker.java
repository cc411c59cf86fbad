import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.InputStream;
import java.lang.reflect.Field;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.FutureTask;
import java.util.regex.Pattern;
import nu.validator.validation.SimpleDocumentValidator;
import nu.validator.xml.WiretapXMLReaderWrapper;
import org.xml.sax.ErrorHandler;
import org.xml.sax.InputSource;
import org.xml.sax.SAXParseException;
import org.xml.sax.ext.DefaultHandler2;

/** Each answer is a verdict on the page as HTML5, then a line for each of its first errors. */
public final class NuWorker implements WorkerLoop.Tool, ErrorHandler {
    /** This names a schema inside the jar. Nothing is fetched. */
    private static final String SCHEMA = "http://s.validator.nu/html5-all.rnc";
    private static final Pattern HTML5 = Pattern.compile("(?is)html(?:\\s+system\\s+[\"']about:legacy-compat[\"'])?");
    private static final long STACK_BYTES = 16 << 20;
    private static final int SHOWN_ERRORS = 10;
    private static final int SHOWN_CHARACTERS = 200;

    private final SimpleDocumentValidator checker = new SimpleDocumentValidator(true, false, false);
    private final StringBuilder shown = new StringBuilder();
    private int errors;

    public static void main(String[] arguments) throws Exception {
        Offline.install();
        // The schema is too deep for the main thread's stack.
        FutureTask<Void> serving = new FutureTask<>(() -> {
            WorkerLoop.serve(NuWorker::new);
            return null;
        });
        new Thread(null, serving, "checker", STACK_BYTES).start();
        serving.get();
    }

    private NuWorker() throws Exception {
        checker.setUpMainSchema(SCHEMA, this);
        checker.setUpValidatorAndParsers(this, true, false);
        stopRecordingLocations();
    }

    /** They serve only to quote the page, which we do not, and cost time that grows with the square of its length. */
    private void stopRecordingLocations() {
        try {
            Field field = SimpleDocumentValidator.class.getDeclaredField("htmlReader");
            field.setAccessible(true);
            WiretapXMLReaderWrapper reader = (WiretapXMLReaderWrapper) field.get(checker);
            reader.setWiretapContentHander(new DefaultHandler2());
            reader.setWiretapLexicalHandler(new DefaultHandler2());
        } catch (ReflectiveOperationException | ClassCastException otherVersion) {
            System.err.println("This version of the checker will be slow on long pages: " + otherVersion);
        }
    }

    @Override
    public byte[] analyse(String path, String mediaType) throws Exception {
        return report(path).getBytes(UTF_8);
    }

    private String report(String path) throws Exception {
        FileHead head = new FileHead(path);
        String doctype = head.doctype();
        if (doctype != null && !HTML5.matcher(doctype).matches()) {
            return VerdictLine.notApplicable("the DOCTYPE is not that of HTML5");
        }
        if (doctype == null && head.text.indexOf('\0') >= 0) {
            return VerdictLine.notApplicable("the file is binary data or UTF-16");
        }
        errors = 0;
        shown.setLength(0);
        try (InputStream page = Files.newInputStream(Path.of(path))) {
            checker.checkHtmlInputSource(new InputSource(page));
        }
        String rest = errors > SHOWN_ERRORS ? "and " + (errors - SHOWN_ERRORS) + " more errors\n" : "";
        return VerdictLine.of(errors == 0, "HTML5, without its CSS", List.of()) + shown + rest;
    }

    @Override
    public void error(SAXParseException fault) {
        String message = String.valueOf(fault.getMessage()).replaceAll("\\s+", " ");
        // Its CSS checker calls every property that is newer than itself an error.
        if (!message.startsWith("CSS: ") && ++errors <= SHOWN_ERRORS) {
            shown.append(fault.getLineNumber()).append(':').append(fault.getColumnNumber()).append(": ");
            shown.append(message, 0, Math.min(message.length(), SHOWN_CHARACTERS)).append('\n');
        }
    }

    @Override
    public void fatalError(SAXParseException fault) {
        error(fault);
    }

    @Override
    public void warning(SAXParseException advice) {}
}
