import java.io.IOException;
import java.net.Proxy;
import java.net.URL;
import java.net.URLConnection;
import java.net.URLStreamHandler;

/** Keeps a tool from opening a network address that an analysed file names. */
final class Offline extends URLStreamHandler {
    /** The first address that was refused since this was last cleared. */
    static String denied;

    static void install() {
        URLStreamHandler blocked = new Offline();
        URL.setURLStreamHandlerFactory(protocol -> protocol.matches("file|jar|jrt") ? null : blocked);
    }

    static IOException deny(Object address) {
        if (denied == null) {
            denied = String.valueOf(address);
        }
        return new IOException("denied: " + address);
    }

    @Override
    protected URLConnection openConnection(URL address) throws IOException {
        throw deny(address);
    }

    @Override
    protected URLConnection openConnection(URL address, Proxy proxy) throws IOException {
        throw deny(address);
    }
}
