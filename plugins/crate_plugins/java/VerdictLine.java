import java.util.Collection;
import java.util.stream.Collectors;

/** The first line of a validator's output, from which the hub takes its verdict. No argument may need escaping. */
final class VerdictLine {
    static String of(boolean isValid, String covers, Collection<String> codes) {
        String listed = codes.stream().map(code -> '"' + code + '"').collect(Collectors.joining(", "));
        return String.format("{\"crate_verdict\": \"%s\", \"covers\": \"%s\", \"codes\": [%s]}\n",
            isValid ? "valid" : "invalid", covers, listed);
    }

    static String notChecked(String reason) {
        return withReason("not checked", reason);
    }

    static String notApplicable(String reason) {
        return withReason("not applicable", reason);
    }

    private static String withReason(String verdict, String reason) {
        return String.format("{\"crate_verdict\": \"%s\", \"reason\": \"%s\"}\n", verdict, reason);
    }
}
