import static java.nio.charset.StandardCharsets.UTF_8;

import edu.harvard.hul.ois.jhove.App;
import edu.harvard.hul.ois.jhove.JhoveBase;
import edu.harvard.hul.ois.jhove.Module;
import edu.harvard.hul.ois.jhove.OutputHandler;
import edu.harvard.hul.ois.jhove.handler.XmlHandler;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Map;

/** Usage: JhoveWorker CONFIG TYPE=MODULE... Each answer is what `jhove -m MODULE -h xml FILE` prints. */
public final class JhoveWorker implements WorkerLoop.Tool {
    private final App app = App.newAppWithName("Jhove");
    private final JhoveBase jhove = new JhoveBase();
    private final Map<String, String> moduleNames = new HashMap<>();

    public static void main(String[] arguments) throws Exception {
        ConfinedParsers.install();
        WorkerLoop.serve(() -> new JhoveWorker(arguments));
    }

    private JhoveWorker(String[] arguments) throws Exception {
        jhove.setLogLevel("OFF");
        jhove.init(arguments[0], null);
        jhove.setEncoding("utf-8");
        for (int i = 1; i < arguments.length; i++) {
            String[] pair = arguments[i].split("=");
            moduleNames.put(pair[0], pair[1]);
        }
    }

    @Override
    public byte[] analyse(String path, String mediaType) throws Exception {
        String module = ModuleChoice.of(new FileHead(path), moduleNames.getOrDefault(mediaType, ModuleChoice.NONE));
        StringWriter report = new StringWriter();
        OutputHandler handler = new XmlHandler();
        handler.setDefaultParams(new ArrayList<>());
        handler.reset();
        handler.setApp(app);
        handler.setBase(jhove);
        handler.setWriter(new PrintWriter(report));
        Offline.denied = null;
        handler.showHeader();
        jhove.process(app, newModule(module), handler, path);
        handler.showFooter();
        handler.close();
        // JHOVE blames the file for what it could not fetch, so that report would be false.
        if (Offline.denied != null) {
            throw new WorkerLoop.Refusal(
                "JHOVE was denied an outside entity, so the file was not checked: " + Offline.denied);
        }
        return ConfinedParsers.nameRealParser(report.toString()).getBytes(UTF_8);
    }

    /** Modules keep state, which must not reach the next file's report. */
    private Module newModule(String name) throws Exception {
        Module configured = jhove.getModule(name);
        if (configured == null) {
            throw new WorkerLoop.Refusal("This JHOVE has no " + name + " module.");
        }
        Module module = configured.getClass().getConstructor().newInstance();
        module.setDefaultParams(configured.getDefaultParams());
        return module;
    }
}
