import java.io.IOException;
import javax.xml.parsers.ParserConfigurationException;
import javax.xml.parsers.SAXParser;
import javax.xml.parsers.SAXParserFactory;
import org.xml.sax.InputSource;
import org.xml.sax.SAXException;
import org.xml.sax.SAXNotRecognizedException;
import org.xml.sax.SAXNotSupportedException;
import org.xml.sax.XMLReader;
import org.xml.sax.helpers.XMLFilterImpl;

/**
 * Keeps JHOVE from following a file's DTDs, schemas and entities to the network or to other files.
 *
 * Every module gets its XML parser here, also for the XMP inside images and PDFs. Such a parser takes only the
 * entities that JHOVE hands it from its own jars. JHOVE opens addresses itself as well, so those are blocked too.
 */
public final class ConfinedParsers extends SAXParserFactory {
    private static Class<? extends SAXParserFactory> realFactory;
    private static String realParserName;

    private final SAXParserFactory real;

    public ConfinedParsers() throws ReflectiveOperationException {
        boolean builtIn = realFactory.getModule().isNamed();
        real = builtIn ? SAXParserFactory.newDefaultInstance() : realFactory.getConstructor().newInstance();
    }

    static void install() throws Exception {
        SAXParserFactory usual = SAXParserFactory.newInstance();
        realFactory = usual.getClass();
        realParserName = usual.newSAXParser().getXMLReader().getClass().getName();
        System.setProperty("javax.xml.parsers.SAXParserFactory", ConfinedParsers.class.getName());
        Offline.install();
    }

    /** JHOVE reports its parser's class, and ours only stands in front of the one that does the parsing. */
    static String nameRealParser(String report) {
        return report.replace(">" + Reader.class.getName() + "<", ">" + realParserName + "<");
    }

    @Override
    public SAXParser newSAXParser() throws ParserConfigurationException, SAXException {
        real.setNamespaceAware(isNamespaceAware());
        real.setValidating(isValidating());
        return new Parser(new Reader(real.newSAXParser().getXMLReader()));
    }

    @Override
    public void setFeature(String name, boolean value)
            throws ParserConfigurationException, SAXNotRecognizedException, SAXNotSupportedException {
        real.setFeature(name, value);
    }

    @Override
    public boolean getFeature(String name)
            throws ParserConfigurationException, SAXNotRecognizedException, SAXNotSupportedException {
        return real.getFeature(name);
    }

    private static final class Reader extends XMLFilterImpl {
        Reader(XMLReader parent) {
            super(parent);
        }

        @Override
        public InputSource resolveEntity(String publicId, String systemId) throws SAXException, IOException {
            InputSource source;
            try {
                source = super.resolveEntity(publicId, systemId);
            } catch (SAXException | RuntimeException unresolved) {
                source = null;
            }
            if (source == null || (source.getByteStream() == null && source.getCharacterStream() == null)) {
                throw Offline.deny(systemId);
            }
            return source;
        }
    }

    private final class Parser extends SAXParser {
        private final XMLReader reader;

        Parser(XMLReader reader) {
            this.reader = reader;
        }

        @Override
        public XMLReader getXMLReader() {
            return reader;
        }

        @Override
        @SuppressWarnings("deprecation")
        public org.xml.sax.Parser getParser() {
            return new org.xml.sax.helpers.XMLReaderAdapter(reader);
        }

        @Override
        public boolean isNamespaceAware() {
            return real.isNamespaceAware();
        }

        @Override
        public boolean isValidating() {
            return real.isValidating();
        }

        @Override
        public void setProperty(String name, Object value) throws SAXNotRecognizedException, SAXNotSupportedException {
            reader.setProperty(name, value);
        }

        @Override
        public Object getProperty(String name) throws SAXNotRecognizedException, SAXNotSupportedException {
            return reader.getProperty(name);
        }
    }
}
