import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.File;
import java.util.Map;
import java.util.TreeMap;
import java.util.logging.LogManager;
import org.verapdf.core.EncryptedPdfException;
import org.verapdf.core.ModelParsingException;
import org.verapdf.gf.foundry.VeraGreenfieldFoundryProvider;
import org.verapdf.pdfa.Foundries;
import org.verapdf.pdfa.PDFAParser;
import org.verapdf.pdfa.PDFAValidator;
import org.verapdf.pdfa.flavours.PDFAFlavour;
import org.verapdf.pdfa.results.ValidationResult;

/** Each answer is a verdict on the file's claim to be PDF/A, then a line for each rule that it breaks. */
public final class VeraPdfWorker implements WorkerLoop.Tool {
    /** veraPDF takes this for a file that claims nothing, and no file can claim it. */
    private static final PDFAFlavour NO_CLAIM = PDFAFlavour.WCAG_2_1;

    public static void main(String[] arguments) throws Exception {
        Offline.install();
        // veraPDF parses forms and rich text with the default XML parser, which would load their entities.
        System.setProperty("javax.xml.accessExternalDTD", "");
        System.setProperty("javax.xml.accessExternalSchema", "");
        WorkerLoop.serve(VeraPdfWorker::new);
    }

    private VeraPdfWorker() {
        LogManager.getLogManager().reset();
        VeraGreenfieldFoundryProvider.initialise();
    }

    @Override
    public byte[] analyse(String path, String mediaType) throws Exception {
        return report(new File(path)).getBytes(UTF_8);
    }

    private static String report(File file) throws Exception {
        try (PDFAParser parser = Foundries.defaultInstance().createParser(file, PDFAFlavour.NO_FLAVOUR, NO_CLAIM)) {
            // A claim of PDF/A comes before any other, such as one of PDF/UA.
            PDFAFlavour claim = parser.getFlavour();
            if (!claim.name().startsWith("PDFA_")) {
                return VerdictLine.notApplicable("the file does not claim to be PDF/A");
            }
            try (PDFAValidator validator = Foundries.defaultInstance().createValidator(claim, 1, false, false, false)) {
                return describe(validator.validate(parser), "PDF/A-" + claim.getId());
            }
        } catch (EncryptedPdfException encrypted) {
            return VerdictLine.notChecked("the file needs a password");
        } catch (ModelParsingException unreadable) {
            return VerdictLine.notChecked("the file cannot be parsed as PDF");
        }
    }

    private static String describe(ValidationResult result, String claim) {
        Map<String, String> faults = new TreeMap<>();
        result.getFailedChecks().forEach((rule, count) -> {
            String code = rule.getClause() + "-" + rule.getTestNumber();
            String text = result.getValidationProfile().getRuleByRuleId(rule).getDescription().replaceAll("\\s+", " ");
            faults.put(code, code + " (failed checks: " + count + "): " + text + "\n");
        });
        return VerdictLine.of(result.isCompliant(), claim, faults.keySet()) + String.join("", faults.values());
    }
}
