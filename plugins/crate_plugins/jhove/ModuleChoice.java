import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.regex.Pattern;

/** Which JHOVE module knows a file: by its content, or by its media type where the content does not tell. */
final class ModuleChoice {
    /** The module that checks nothing. Any other would report a format that it does not know as faulty. */
    static final String NONE = "BYTESTREAM";

    private static final Map<Pattern, String> SIGNATURES = new LinkedHashMap<>();
    private static final Pattern HTML = Pattern.compile("(?is)" + FileHead.PROLOG + "<(?:!doctype\\s+html|html)[\\s>]");
    private static final Pattern XML = Pattern.compile("(?:\\xef\\xbb\\xbf)?<\\?xml\\s");
    private static final Pattern BYTE_ORDER_MARK = Pattern.compile("\\xef\\xbb\\xbf|\\xff\\xfe|\\xfe\\xff");
    private static final String PUBLIC = "(?is)html\\s+public\\s+[\"']-//W3C//DTD ";
    private static final Pattern OLD_HTML =
        Pattern.compile(PUBLIC + "HTML (?:3\\.2(?: Final)?|4\\.01?(?: Transitional| Frameset)?)//EN[\"']");
    private static final Pattern OLD_XHTML =
        Pattern.compile(PUBLIC + "XHTML (?:1\\.0 (?:Strict|Transitional|Frameset)|1\\.1)//EN[\"']");
    /** A sentence can begin with a signature of letters, but has neither binary bytes nor the syntax of PDF. */
    private static final Pattern MERE_TEXT = Pattern.compile(
        "(?s)(?=GIF8|%PDF|RIFF|RF64|FORM)(?!%PDF-\\d\\.\\d[ \\t]*[\\r\\n%]|.*?\\d\\s++\\d++\\s++obj\\b)[^\\x00-\\x08]*+\\z");

    static {
        sign("JPEG-hul", "\\xff\\xd8\\xff");
        sign("PNG-gdm", "\\x89PNG\\r\\n\\x1a\\n");
        sign("GIF-hul", "GIF8[79]a");
        sign("TIFF-hul", "II\\*\\x00|MM\\x00\\*");
        sign("JPEG2000-hul", "\\x00{3}\\x0cjP  ");
        sign("PDF-hul", "%PDF-1\\.");
        sign("WAVE-hul", "(?:RIFF|RF64).{4}WAVE");
        sign("AIFF-hul", "FORM.{4}AIF[FC]");
        // PDF 2, BigTIFF, gzip (as in .svgz), and formats that are often served under another's type.
        sign(NONE, "%PDF-2\\.|II\\+\\x00|MM\\x00\\+|\\x1f\\x8b\\x08|RIFF.{4}WEBP|\\x00.{3}ftyp|PK\\x03\\x04|OggS\\x00");
    }

    /** `stated` is the module for the file's media type. */
    static String of(FileHead head, String stated) throws IOException {
        for (Map.Entry<Pattern, String> signature : SIGNATURES.entrySet()) {
            if (head.startsWith(signature.getKey()) && !head.startsWith(MERE_TEXT)) {
                return signature.getValue();
            }
        }
        // A text may well begin with markup, and XHTML that is served as XML is to be read as XML.
        if (stated.equals("UTF8-hul") || stated.equals("XML-hul")) {
            return stated;
        }
        if (head.startsWith(HTML)) {
            return forPage(head);
        }
        if (head.startsWith(XML)) {
            return "XML-hul";
        }
        return stated.equals("HTML-hul") ? forPage(head) : stated;
    }

    private static String forPage(FileHead head) throws IOException {
        String doctype = head.doctype();
        if (doctype != null && OLD_XHTML.matcher(doctype).lookingAt()) {
            return "XML-hul";
        }
        // The lack of a DOCTYPE is a fault in every version of HTML, but after a mark JHOVE cannot see one.
        boolean isKnown = doctype == null || OLD_HTML.matcher(doctype).lookingAt();
        return isKnown && !head.startsWith(BYTE_ORDER_MARK) ? "HTML-hul" : NONE;
    }

    private static void sign(String module, String signature) {
        SIGNATURES.put(Pattern.compile(signature, Pattern.DOTALL), module);
    }
}
