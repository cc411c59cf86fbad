import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import java.util.stream.Collectors;
import uk.gov.nationalarchives.droid.container.AbstractContainerIdentifier;
import uk.gov.nationalarchives.droid.container.AbstractIdentifierEngine;
import uk.gov.nationalarchives.droid.container.ContainerFileIdentificationRequestFactory;
import uk.gov.nationalarchives.droid.container.ContainerSignatureFileReader;
import uk.gov.nationalarchives.droid.container.ole2.Ole2Identifier;
import uk.gov.nationalarchives.droid.container.ole2.Ole2IdentifierEngine;
import uk.gov.nationalarchives.droid.container.zip.ZipIdentifier;
import uk.gov.nationalarchives.droid.container.zip.ZipIdentifierEngine;
import uk.gov.nationalarchives.droid.core.BinarySignatureIdentifier;
import uk.gov.nationalarchives.droid.core.interfaces.IdentificationResult;
import uk.gov.nationalarchives.droid.core.interfaces.IdentificationResultCollection;
import uk.gov.nationalarchives.droid.core.interfaces.RequestIdentifier;
import uk.gov.nationalarchives.droid.core.interfaces.archive.ArchiveFormatResolverImpl;
import uk.gov.nationalarchives.droid.core.interfaces.archive.ContainerIdentifierFactoryImpl;
import uk.gov.nationalarchives.droid.core.interfaces.resource.FileSystemIdentificationRequest;
import uk.gov.nationalarchives.droid.core.interfaces.resource.RequestMetaData;
import uk.gov.nationalarchives.droid.core.signature.FileFormat;

/**
 * Usage: DroidWorker SIGNATURES CONTAINER_SIGNATURES MAX_BYTES
 *
 * Each answer is CSV with the column names of DROID's export, and a row for each format that the file may have.
 */
public final class DroidWorker implements WorkerLoop.Tool {
    private static final String HEADINGS =
        row("FILE_PATH", "METHOD", "SIZE", "EXTENSION_MISMATCH", "PUID", "MIME_TYPE", "FORMAT_NAME", "FORMAT_VERSION");

    private final BinarySignatureIdentifier droid = new BinarySignatureIdentifier();
    private final ArchiveFormatResolverImpl containerTypes = new ArchiveFormatResolverImpl();
    private final Map<String, AbstractContainerIdentifier> containers = new HashMap<>();

    public static void main(String[] arguments) throws Exception {
        WorkerLoop.serve(() -> new DroidWorker(file(arguments[0]), file(arguments[1]), Long.parseLong(arguments[2])));
    }

    private DroidWorker(String signatures, String containerSignatures, long maxBytes) throws Exception {
        droid.setSignatureFile(signatures);
        droid.init();
        droid.setMaxBytesToScan(maxBytes);
        ContainerSignatureFileReader reader = new ContainerSignatureFileReader();
        reader.setFilePath(containerSignatures);
        addContainer("ZIP", new ZipIdentifier(), new ZipIdentifierEngine(), reader);
        addContainer("OLE2", new Ole2Identifier(), new Ole2IdentifierEngine(), reader);
        containers.values().forEach(container -> container.setMaxBytesToScan(maxBytes));
    }

    private void addContainer(String type, AbstractContainerIdentifier container, AbstractIdentifierEngine engine,
            ContainerSignatureFileReader reader) throws Exception {
        engine.setRequestFactory(new ContainerFileIdentificationRequestFactory());
        container.setIdentifierEngine(engine);
        container.setContainerType(type);
        container.setContainerFormatResolver(containerTypes);
        container.setContainerIdentifierFactory(new ContainerIdentifierFactoryImpl());
        container.setSignatureReader(reader);
        container.setDroidCore(droid);
        container.init();
        containers.put(type, container);
    }

    @Override
    public byte[] analyse(String name, String mediaType) throws IOException {
        Path path = Path.of(name);
        long size = Files.size(path);
        RequestMetaData facts = new RequestMetaData(size, 0L, path.getFileName().toString());
        IdentificationResultCollection hits;
        try (var request = new FileSystemIdentificationRequest(facts, new RequestIdentifier(path.toUri()))) {
            request.open(path);
            hits = identify(request);
            droid.removeLowerPriorityHits(hits);
            droid.checkForExtensionsMismatches(hits, request.getExtension());
        }
        StringBuilder table = new StringBuilder(HEADINGS);
        List<IdentificationResult> results = hits.getResults().stream()
            .sorted(Comparator.comparing(IdentificationResult::getPuid))
            .collect(Collectors.toList());
        for (IdentificationResult hit : results) {
            // A container signature may name a format that an older file of binary signatures lacks.
            FileFormat known = droid.getSigFile().getFileFormat(hit.getPuid());
            FileFormat format = known == null ? new FileFormat() : known;
            table.append(row(name, hit.getMethod().getMethod(), size, hits.getExtensionMismatch(), hit.getPuid(),
                format.getMimeType(), format.getName(), format.getVersion()));
        }
        if (results.isEmpty()) {
            table.append(row(name, "", size, false, "", "", "", ""));
        }
        return table.toString().getBytes(UTF_8);
    }

    /** By what is inside a container, else by the file's bytes, else by its name. */
    private IdentificationResultCollection identify(FileSystemIdentificationRequest request) {
        IdentificationResultCollection hits = droid.matchBinarySignatures(request);
        for (IdentificationResult hit : hits.getResults()) {
            AbstractContainerIdentifier container = containers.get(containerTypes.forPuid(hit.getPuid()));
            try {
                IdentificationResultCollection inner = container == null ? null : container.submit(request);
                if (inner != null && !inner.getResults().isEmpty()) {
                    return inner;
                }
            } catch (IOException | RuntimeException damaged) {
                return hits;
            }
        }
        return hits.getResults().isEmpty() ? droid.matchExtensions(request, false) : hits;
    }

    /** A name without a folder is that of a file inside one of the jars. */
    private static String file(String name) throws IOException {
        if (name.contains("/")) {
            return name;
        }
        Path copy = Files.createTempDirectory("droid").resolve(name);
        try (InputStream packed = DroidWorker.class.getResourceAsStream("/" + name)) {
            Files.copy(packed, copy);
        }
        return copy.toString();
    }

    private static String row(Object... cells) {
        StringJoiner row = new StringJoiner("\",\"", "\"", "\"\n");
        for (Object cell : cells) {
            row.add(cell == null ? "" : cell.toString().replace("\"", "\"\""));
        }
        return row.toString();
    }
}
