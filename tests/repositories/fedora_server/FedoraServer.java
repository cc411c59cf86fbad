import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.google.common.eventbus.EventBus;
import java.lang.reflect.Proxy;
import java.net.InetSocketAddress;
import org.apache.http.impl.conn.PoolingHttpClientConnectionManager;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.servlet.ServletContextHandler;
import org.eclipse.jetty.servlet.ServletHolder;
import org.fcrepo.http.api.ExternalContentHandlerFactory;
import org.fcrepo.http.api.ExternalContentPathValidator;
import org.fcrepo.kernel.api.rdf.RdfNamespaceRegistry;
import org.fcrepo.stats.api.RepositoryStats;
import org.glassfish.jersey.servlet.ServletContainer;
import org.springframework.context.annotation.AnnotatedBeanDefinitionReader;
import org.springframework.context.annotation.ClassPathBeanDefinitionScanner;
import org.springframework.web.context.ContextLoaderListener;
import org.springframework.web.context.support.GenericWebApplicationContext;

/**
 * Fedora's HTTP API and OCFL store at /rest, on the loopback port that is its argument.
 *
 * <p>Maven Central lacks Fedora's web application, so this one has no authentication, messages or statistics.
 */
public class FedoraServer {
    public static void main(String[] arguments) throws Exception {
        var beans = new GenericWebApplicationContext();
        new ClassPathBeanDefinitionScanner(beans).scan("org.fcrepo");
        new AnnotatedBeanDefinitionReader(beans)
                .register(EventBus.class, RdfNamespaceRegistry.class, PoolingHttpClientConnectionManager.class);
        beans.registerBean(ExternalContentHandlerFactory.class, () -> {
            var factory = new ExternalContentHandlerFactory();
            factory.setValidator(new ExternalContentPathValidator());
            return factory;
        });
        beans.registerBean("authHandleCache", Cache.class, () -> Caffeine.newBuilder().build());
        beans.registerBean(RepositoryStats.class, FedoraServer::noStatistics);

        var api = new ServletHolder(new ServletContainer());
        api.setInitParameter("javax.ws.rs.Application", "org.fcrepo.http.commons.FedoraApplication");
        api.setInitOrder(1);
        var application = new ServletContextHandler();
        application.addEventListener(new ContextLoaderListener(beans));
        application.addServlet(api, "/rest/*");
        var server = new Server(new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0])));
        server.setHandler(application);
        server.start();
    }

    private static RepositoryStats noStatistics() {
        var types = new Class<?>[] {RepositoryStats.class};
        return (RepositoryStats) Proxy.newProxyInstance(
                RepositoryStats.class.getClassLoader(), types, (proxy, method, values) -> method.invoke("", values));
    }
}
